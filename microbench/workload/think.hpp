// Private work between two operations. It is a fixed number of steps and not a wait, so it takes CPU time as
// real work does: a thread that is preempted does not get it for free.
#pragma once

#include <algorithm>
#include <cstdint>

#include "microbench/meters/clock.hpp"

namespace smr::detail::bench {

class think_time {
 public:
  explicit think_time(std::uint64_t ns) : steps_(ns != 0 ? steps_in(ns) : 0) {}

  explicit operator bool() const { return steps_ != 0; }
  // Each call takes the result of the previous one. Otherwise the CPU would overlap them.
  [[nodiscard]] std::uint64_t spend(std::uint64_t think_result) const { return work(think_result, steps_); }

 private:
  // Each step waits for the one before, so neither a hyperthread nor the code's alignment changes the pace.
  [[gnu::noinline]] static std::uint64_t work(std::uint64_t value, std::uint64_t steps) {
    for (; steps != 0; --steps) {
      value *= 0x9e3779b97f4a7c15;
      asm volatile("" : "+r"(value));
    }
    return value;
  }

  // Calibrates by the quickest of many short runs, since noise only adds time.
  static std::uint64_t steps_in(std::uint64_t ns) {
    constexpr std::uint64_t steps = 50'000;
    std::uint64_t least_ns = UINT64_MAX;
    for (int run = 0; run < 50; ++run) {
      const std::uint64_t start = now_ns();
      work(start, steps);
      least_ns = std::min(least_ns, now_ns() - start);
    }
    return std::max<std::uint64_t>(ns * steps / std::max<std::uint64_t>(least_ns, 1), 1);
  }

  std::uint64_t steps_;
};

}  // namespace smr::detail::bench
