// What becomes of a domain in the child of a fork(), which has only the thread that forked.
//
// The threads that the child lacks leave the domain, if they were idle. One that was not may have left a lock
// held or an update half done. Nobody can repair that, so the child's domain is then broken.
#pragma once

#include <stdexcept>

#include "common/host/process.hpp"

namespace smr::detail {

[[noreturn, gnu::cold]] inline void refuse_after_fork() {
  throw std::runtime_error(
      "the child of a fork() cannot use this domain: another thread was working in it at the time, or its "
      "scheme does not survive a fork");
}

// Runs in the child, and returns whether the domain is broken. `is_broken` says whether that is known
// already.
[[gnu::cold]] inline bool adapt_seats_to_fork(const auto& seats, const auto& is_taken, bool is_broken) {
  const auto has_lost_its_thread = [&](const auto& seat) { return is_taken(seat) && !seat.is_own(); };
  for (const auto& each : seats) is_broken |= has_lost_its_thread(*each) && each->is_busy();
  for (const auto& each : seats) {
    if (is_broken) {
      each->mark_broken();
    } else if (has_lost_its_thread(*each)) {
      each->leave_for_lost_thread();
    }
  }
  return is_broken;
}

}  // namespace smr::detail
