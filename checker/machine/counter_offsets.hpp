// Finds the counters in a scheme's shared state, such as its epoch, and adds an offset to them. A schedule of
// a few steps then runs in a domain that looks as if it had been in use for hours.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

// An atomic word that only ever rises.
struct counter {
  std::size_t offset = 0;
  std::size_t bytes = 0;
  std::uint64_t unit = 0;  // Its bits below this one never change.
};

struct counter_offset {
  host_vector<counter> counters;
  std::uint64_t ticks = 0;
};

class counter_finder {
 public:
  void reset(const counter_offset& start) {
    start_ = &start;
    state_ = {};
  }
  // Call this once the state is constructed, and before anything has read it.
  void adopt(std::span<std::byte> state);

  // The schedules between these two calls show which words are counters.
  void begin_watching() { watching_ = true; }
  host_vector<counter> end_watching();

  [[nodiscard]] bool watching() const { return watching_; }
  void note_write(const void* address, std::size_t bytes, std::uint64_t before, std::uint64_t after);

 private:
  struct candidate {
    std::size_t offset;
    std::size_t bytes;
    std::uint64_t changed_bits = 0;
    std::uint64_t highest = 0;
    bool has_fallen = false;
  };

  const counter_offset* start_ = nullptr;
  std::span<std::byte> state_;
  bool watching_ = false;
  host_vector<candidate> candidates_;
};

}  // namespace smr::detail::check
