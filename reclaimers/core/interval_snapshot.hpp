// A private copy of the intervals of eras that all threads have reserved. It is used like a `snapshot`.
#pragma once

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <vector>

#include "common/try_allocating.hpp"

namespace smr::detail {

class interval_snapshot {
 public:
  void clear() {
    intervals_.clear();
    incomplete_ = false;
  }
  void add(std::uint64_t lower, std::uint64_t upper) {
    if (!try_allocating([&] { intervals_.push_back({lower, upper}); })) incomplete_ = true;
  }

  // Sorts by lower end and raises each upper end to the highest so far, so that one search answers a query.
  void seal() {
    std::ranges::sort(intervals_, {}, &interval::lower);
    std::uint64_t highest = 0;
    for (interval& each : intervals_) each.upper = highest = std::max(highest, each.upper);
  }

  [[nodiscard]] bool any_within(std::uint64_t least, std::uint64_t most) const {
    const auto too_late = std::ranges::upper_bound(intervals_, most, {}, &interval::lower);
    return (too_late != intervals_.begin() && std::prev(too_late)->upper >= least) || incomplete_;
  }

 private:
  struct interval {
    std::uint64_t lower;
    std::uint64_t upper;
  };
  std::vector<interval> intervals_;
  bool incomplete_ = false;
};

}  // namespace smr::detail
