// The clock of a trial. It stands still while the driver waits for its turn.
#pragma once

#include <atomic>
#include <cstdint>

#include "microbench/meters/clock.hpp"

namespace smr::detail::bench {

// Any thread may read it, and one thread pauses and resumes it.
class trial_clock {
 public:
  [[nodiscard]] std::uint64_t now() const {
    for (;;) {
      const std::uint64_t state = state_.load();
      if ((state & paused) != 0) return state & ~paused;
      const std::uint64_t wall_ns = now_ns();
      // The process may have waited for a turn between the two readings.
      if (state_.load() == state) return wall_ns - state;
    }
  }

  void pause() { state_.store(now() | paused); }
  void resume() { state_.store(now_ns() - now()); }

 private:
  static constexpr std::uint64_t paused = std::uint64_t{1} << 63;

  // The length of all pauses so far. During a pause it is the time that the clock shows, with `paused` set.
  std::atomic<std::uint64_t> state_{0};
};

}  // namespace smr::detail::bench
