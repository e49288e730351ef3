// Ends the inspection of a broken list that has no order of keys to give a cycle away (Brent's method).
#pragma once

#include <bit>
#include <cstdint>

namespace smr::detail {

class cycle_detector {
 public:
  // Call it for each node in turn. In a cycle it returns false within a few laps.
  bool is_new(const void* node) {
    if (node == landmark_) return false;
    if (std::has_single_bit(++steps_)) landmark_ = node;
    return true;
  }

 private:
  const void* landmark_ = nullptr;
  std::uint64_t steps_ = 0;
};

}  // namespace smr::detail
