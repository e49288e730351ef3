// Noticing that the whole process stood still: stopped by a signal, frozen in its cgroup or suspended by a
// batch system. The clock goes on meanwhile, so the trial would seem slow.
#pragma once

#include <cstdint>

#include "microbench/meters/clock.hpp"

namespace smr::detail::bench {

class suspension_watch {
 public:
  struct reading {
    std::uint64_t wall_ns = now_ns();
    std::uint64_t cpu_ns = read_ns(CLOCK_PROCESS_CPUTIME_ID);
  };

  // `cpus` is how many the process keeps busy.
  suspension_watch(std::uint64_t cpus, reading first) : cpus_(cpus), last_(first) {}

  // The caller intends to call this every few milliseconds. A long gap counts as a suspension only if the
  // workers did not run during it either.
  void sample(reading now) {
    const std::uint64_t gap_ns = now.wall_ns - last_.wall_ns;
    const std::uint64_t ran_ns = minus_or_zero(now.cpu_ns, last_.cpu_ns) / cpus_;
    if (gap_ns >= shortest_ns && ran_ns < gap_ns / 8) lost_ns_ += gap_ns - ran_ns;
    last_ = now;
  }

  [[nodiscard]] std::uint64_t lost_ns() const { return lost_ns_; }

 private:
  static constexpr std::uint64_t shortest_ns = 100 * millisecond;

  std::uint64_t cpus_;
  reading last_;
  std::uint64_t lost_ns_ = 0;
};

}  // namespace smr::detail::bench
