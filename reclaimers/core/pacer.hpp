// The pace of a clock that allocations advance (epochf), for eras and for retire epochs.
#pragma once

#include <cstdint>

namespace smr::detail {

// Gives a thread a turn after `every` of its allocations for each thread of the domain.
class pacer {
 public:
  // The first turns are staggered. Otherwise the threads would advance the clock in bursts, with long pauses
  // between.
  pacer(const auto& context, std::uint64_t every)
      : every_(every), countdown_(static_cast<std::int64_t>(every * context.id())) {}

  // Call at each allocation.
  bool is_due(const auto& context) {
    if (--countdown_ > 0) [[likely]]
      return false;
    countdown_ = static_cast<std::int64_t>(every_ * context.peers().size());
    return true;
  }

 private:
  std::uint64_t every_;
  std::int64_t countdown_;
};

}  // namespace smr::detail
