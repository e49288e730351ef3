// Which cores hold each line, and what it takes to get one.
//
// Whether a line has to move is decided as if caches had no limit: a core keeps a line until another writes
// to it. Capacity only decides how long an access takes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "simulator/arena.hpp"
#include "simulator/costs.hpp"

namespace smr::detail::sim {

struct topology {
  static constexpr unsigned most_cores = 1024;
  unsigned sockets = 1;
  unsigned cores_each = 1;
  [[nodiscard]] unsigned cores() const { return sockets * cores_each; }
};

class caches {
 public:
  using number = std::uint32_t;  // of a line; 0 for memory that is not modelled

  // All zeros is a line that nobody has written since the start. Any core may have that without a transfer.
  struct line {
    picoseconds busy_until;
    std::uint32_t transfers;
    site writer;
    std::uint16_t owner;        // One more than the core that holds it alone, and modified; or 0.
    std::uint8_t dirty_words;   // by that core, a bit for each
    std::uint8_t written_byte;  // the latest
    // Then a bit for each core that holds it.
    std::uint64_t* holders() { return reinterpret_cast<std::uint64_t*>(this + 1); }
  };

  struct fetch {
    picoseconds latency = 0;
    bool exclusive = false;  // The line serves nobody else meanwhile.
    bool moved = false;
    bool crossed_sockets = false;
    std::uint8_t changed_words = 0;  // since this core last had it
  };

  explicit caches(topology shape);

  // The program's globals come first, and then the arena.
  [[nodiscard]] number number_of(std::uintptr_t address) const {
    if (address - arena::start < arena::capacity)
      return static_cast<number>((address - arena::start + globals_end_) / line_bytes);
    return address < globals_end_ ? static_cast<number>(address / line_bytes) : 0;
  }
  [[nodiscard]] line& at(number which) const { return *reinterpret_cast<line*>(lines_ + which * stride_); }

  static bool holds(line& it, unsigned core) { return (it.holders()[core / 64] >> core % 64 & 1) != 0; }

  // For a line that the core holds: from how far down it has to come.
  picoseconds touch(number which, unsigned core) {
    number& first = l1_[core * l1_lines + scattered(which) % l1_lines];
    if (first == which) [[likely]]
      return 0;
    first = which;
    return touch_lower(which, core);
  }

  // For any other, and for a write to one that it does not own.
  fetch acquire(number which, unsigned core, bool to_write);

  // As far as they fit, the first `bytes` of the arena are in each socket's cache.
  void warm(std::size_t bytes);

 private:
  static std::uint32_t scattered(number which) {
    return static_cast<std::uint32_t>(which * 0x9e3779b97f4a7c15 >> 32);
  }
  number& l2_slot(number which, unsigned core) { return l2_[core * l2_lines + scattered(which) % l2_lines]; }
  number& l3_slot(number which, unsigned socket) { return l3_[socket * l3_each_ + which % l3_each_]; }
  picoseconds touch_lower(number which, unsigned core);
  std::uint8_t take_changed_words(number which, unsigned core);

  topology shape_;
  std::size_t words_;  // of a set of cores
  std::size_t stride_;
  std::size_t l3_each_;
  std::uintptr_t globals_end_;
  std::byte* lines_;
  std::uint64_t* behind_;  // For each word of each line, the cores that have not seen its value.
  std::vector<std::uint64_t> socket_masks_;
  std::vector<number> l1_;
  std::vector<number> l2_;
  std::vector<number> l3_;
};

}  // namespace smr::detail::sim
