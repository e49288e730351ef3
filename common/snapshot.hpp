// A private copy of what all threads have published (pointers or eras), so that a scan reads each shared word
// once. One that runs out of memory claims to hold everything, so that its scan frees nothing.
#pragma once

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <vector>

#include "common/bag.hpp"

namespace smr {

class snapshot {
 public:
  void clear() {
    words_.clear();
    incomplete_ = false;
  }

  // 0 stands for nothing, and is left out.
  void add(std::uintptr_t word) {
    if (word != 0 && !try_allocating([&] { words_.push_back(word); })) incomplete_ = true;
  }

  // Call between the last add() and the first query.
  void seal() { std::sort(words_.begin(), words_.end()); }

  [[nodiscard]] bool any_within(std::uintptr_t least, std::uintptr_t most) const {
    if (words_.empty()) return incomplete_;
    // This binary search has no branch. A scan would mispredict those of std::upper_bound for every other
    // node.
    const std::uintptr_t* last = words_.data();
    for (std::size_t count = words_.size(); count > 1; count -= count / 2)
      last = last[count / 2] <= most ? last + count / 2 : last;
    return (*last >= least && *last <= most) || incomplete_;
  }

  [[nodiscard]] bool holds(retired_node node) const {
    const auto address = reinterpret_cast<std::uintptr_t>(node.address());
    return any_within(address, address);
  }

 private:
  std::vector<std::uintptr_t> words_;
  bool incomplete_ = false;
};

// The same for threads that each reserve an interval of eras. Both ends belong to an interval.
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

}  // namespace smr
