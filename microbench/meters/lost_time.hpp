// The time for which threads wanted a CPU and were denied it from outside the process: by a quota, by another
// program or by the hypervisor. Sharing a CPU with each other is no such loss, and nor is sleeping on a lock.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace smr::detail::bench {

// What the kernel has counted for one thread, so far or between two readings.
struct thread_times {
  std::uint64_t wall_ns = 0;
  std::uint64_t running_ns = 0;
  std::uint64_t queued_ns = 0;  // ready to run, and waiting for a CPU; 0 if the kernel does not count it
  std::uint64_t sleeps = 0;     // Being stopped by a signal counts as one.

  static thread_times of_this_thread(std::uint64_t wall_ns);
  [[nodiscard]] thread_times since(const thread_times& earlier) const;
};

// Counts how often the whole process was stopped or frozen, on a thread that otherwise sleeps only where it
// says so. The kernel does not tell a stop from any other sleep.
class stop_counter {
 public:
  stop_counter() { ignore_sleeps(); }

  void ignore_sleeps();
  void expect_one_sleep();
  [[nodiscard]] std::uint64_t stops() const { return stops_; }

 private:
  std::uint64_t sleeps_ = 0;
  std::uint64_t stops_ = 0;
};

// The part of a CPU that each of so many threads can expect. `cpus` has the CPU of each in turn, wrapping,
// or is empty if they move freely among `allowed` CPUs.
std::vector<double> cpu_shares(std::size_t threads, std::span<const unsigned> cpus, std::size_t allowed);

// Events in the whole process that explain some of the sleeps of its threads, and some of their waiting.
struct process_history {
  std::uint64_t pauses = 0;  // between turns, while the wall clock stood still
  std::uint64_t stops = 0;
  std::uint64_t running_ns = 0;  // of all its threads
};

// The time lost, divided by the number of CPUs that the threads share.
std::uint64_t lost_ns(std::span<const thread_times> threads, std::span<const double> shares,
                      const process_history& process);

}  // namespace smr::detail::bench
