#include "checker/machine/counter_offsets.hpp"

#include <algorithm>
#include <cstring>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// A word that counts less far might be a number of threads, and a higher one an address.
constexpr std::uint64_t fewest_ticks = 32;
constexpr std::uint64_t highest_value = 1 << 24;

}  // namespace

void shared_state(void* state, std::size_t bytes) { counters.adopt({static_cast<std::byte*>(state), bytes}); }

void counter_finder::adopt(std::span<std::byte> state) {
  state_ = state;
  for (const counter& each : start_->counters) {
    std::uint64_t value = 0;
    std::memcpy(&value, &state[each.offset], each.bytes);
    value += start_->ticks * each.unit;
    std::memcpy(&state[each.offset], &value, each.bytes);
  }
}

void counter_finder::note_write(const void* address, std::size_t bytes, std::uint64_t before,
                                std::uint64_t after) {
  const std::size_t offset =
      reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(state_.data());
  if (offset >= state_.size()) return;
  if (std::ranges::find(candidates_, offset, &candidate::offset) == candidates_.end())
    candidates_.push_back({offset, bytes});
  candidate& it = *std::ranges::find(candidates_, offset, &candidate::offset);
  it.changed_bits |= before ^ after;
  it.highest = std::max(it.highest, after);
  it.has_fallen |= after < before;
}

host_vector<counter> counter_finder::end_watching() {
  host_vector<counter> found;
  for (const candidate& each : candidates_) {
    const std::uint64_t unit = each.changed_bits & -each.changed_bits;
    if (unit != 0 && !each.has_fallen && each.highest / unit >= fewest_ticks && each.highest <= highest_value)
      found.push_back({each.offset, each.bytes, unit});
  }
  watching_ = false;
  candidates_.clear();
  return found;
}

}  // namespace smr::detail::check
