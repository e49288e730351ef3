// The loop around a read phase that a signal or the kernel can abandon at any instruction.
#pragma once

#include "common/platform/checkpoint.hpp"

namespace smr::detail {

// Returns the result of `search()` from the first attempt that is not abandoned. The scheme's member
// functions `Enter` and `Leave` run before and after each search, and make it restartable in between.
//
// `try_once(attempt)` sets a checkpoint, calls `attempt()`, and returns false if that was abandoned. Then
// `on_restart()` runs. If there was any restart, `after_restarts()` runs once the search has finished.
template <auto Enter, auto Leave>
[[gnu::always_inline]] inline auto repeat_until_finished(auto& scheme, const auto& search,
                                                         const auto& try_once, const auto& on_restart,
                                                         const auto& after_restarts) {
  search_result<decltype(search())> found;
  const auto attempt = [&scheme, search, &found] {
    (scheme.*Enter)();
    auto result = search();
    (scheme.*Leave)();
    found.set(result);
  };
  if (!try_once(attempt)) [[unlikely]] {
    do {
      on_restart();
    } while (!try_once(attempt));
    after_restarts();
  }
  return found.get();
}

}  // namespace smr::detail
