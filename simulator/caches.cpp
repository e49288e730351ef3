#include "simulator/caches.hpp"

#include <algorithm>
#include <span>
#include <utility>

extern "C" char end;  // of the program's data, from the linker

namespace smr::detail::sim {
namespace {

constexpr std::size_t words_of_a_line = line_bytes / 8;

}  // namespace

caches::caches(topology shape)
    : shape_(shape),
      words_((shape.cores() + 63) / 64),
      stride_(sizeof(line) + 8 * words_),
      l3_each_(l3_lines_per_core * shape.cores_each),
      globals_end_((reinterpret_cast<std::uintptr_t>(&end) / line_bytes + 1) * line_bytes),
      socket_masks_(shape.sockets * words_),
      l1_(shape.cores() * l1_lines),
      l2_(shape.cores() * l2_lines),
      l3_(shape.sockets * l3_each_) {
  const std::size_t count = (globals_end_ + arena::capacity) / line_bytes;
  lines_ = static_cast<std::byte*>(reserve_addresses(count * stride_));
  behind_ = static_cast<std::uint64_t*>(reserve_addresses(count * words_of_a_line * words_ * 8));
  for (unsigned core = 0; core < shape.cores(); ++core)
    socket_masks_[core / shape.cores_each * words_ + core / 64] |= std::uint64_t{1} << core % 64;
}

void caches::warm(std::size_t bytes) {
  for (unsigned socket = 0; socket < shape_.sockets; ++socket) {
    for (number which = 1; which < (globals_end_ + bytes) / line_bytes; ++which)
      l3_slot(which, socket) = which;
  }
}

picoseconds caches::touch_lower(number which, unsigned core) {
  if (std::exchange(l2_slot(which, core), which) == which) return cost::l2;
  return std::exchange(l3_slot(which, core / shape_.cores_each), which) == which ? cost::l3 : cost::memory;
}

// Returns the words that have changed since the core last had the line.
std::uint8_t caches::take_changed_words(number which, unsigned core) {
  line& it = at(which);
  const auto bit_in = [](std::span<std::uint64_t> set, unsigned of) {
    const std::uint64_t bit = std::uint64_t{1} << of % 64;
    return (std::exchange(set[of / 64], set[of / 64] & ~bit) & bit) != 0;
  };
  unsigned changed = 0;
  for (unsigned word = 0; word < words_of_a_line; ++word) {
    const std::span behind(behind_ + (which * words_of_a_line + word) * words_, words_);
    if ((it.dirty_words >> word & 1) != 0) {
      std::ranges::fill(behind, UINT64_MAX);
      bit_in(behind, it.owner - 1U);
    }
    changed |= unsigned{bit_in(behind, core)} << word;
  }
  it.dirty_words = 0;
  return static_cast<std::uint8_t>(changed);
}

caches::fetch caches::acquire(number which, unsigned core, bool to_write) {
  line& it = at(which);
  const std::span holders(it.holders(), words_);
  const std::uint64_t own_bit = std::uint64_t{1} << core % 64;
  fetch got{.moved = it.writer != 0 && !holds(it, core)};
  holders[core / 64] &= ~own_bit;
  bool held_near = false;
  bool held_far = false;
  for (std::size_t i = 0; i < words_; ++i) {
    const std::uint64_t socket = socket_masks_[core / shape_.cores_each * words_ + i];
    held_near |= (holders[i] & socket) != 0;
    held_far |= (holders[i] & ~socket) != 0;
  }

  got.latency = touch(which, core);
  if (got.moved) {
    // A line that its owner has since evicted is in the socket's cache.
    const bool from_owner = it.owner != 0 && l2_slot(which, it.owner - 1U) == which;
    got.crossed_sockets = !held_near;
    got.latency = got.crossed_sockets ? cost::far : from_owner ? cost::near : cost::l3;
    got.exclusive = it.owner != 0;
    got.changed_words = take_changed_words(which, core);
    it.owner = 0;
  }
  if (to_write) {
    got.exclusive = held_near || held_far;
    if (got.exclusive) got.latency = std::max(got.latency, held_far ? cost::far : cost::near);
    std::ranges::fill(holders, 0);
    it.owner = static_cast<std::uint16_t>(core + 1);
  }
  holders[core / 64] |= own_bit;
  return got;
}

}  // namespace smr::detail::sim
