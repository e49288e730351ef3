#include "microbench/meters/lost_time.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <map>

#include "microbench/meters/clock.hpp"
#include "microbench/meters/memory.hpp"

namespace smr::detail::bench {
namespace {

std::uint64_t sleeps_of_this_thread() { return static_cast<std::uint64_t>(usage_of_this_thread().ru_nvcsw); }

// The second number of the file. A worker reads it, so this allocates nothing.
std::uint64_t queued_ns_of_this_thread() {
  const int file = open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
  if (file < 0) return 0;
  const std::optional<std::uint64_t> ns = reread_number(file, " ");
  close(file);
  return ns.value_or(0);
}

// The rest of a thread's time, when it neither ran nor was queued, was stolen by the hypervisor or spent
// asleep. The thread wanted a CPU then unless it chose to sleep, and in part if some of its sleeps were
// stops.
double wanted_cpu_ns(const thread_times& thread, const process_history& process) {
  const std::uint64_t off_cpu_ns = minus_or_zero(thread.wall_ns, thread.running_ns);
  const std::uint64_t queued_ns = std::min(thread.queued_ns, off_cpu_ns);
  const std::uint64_t sleeps = minus_or_zero(thread.sleeps, process.pauses);
  const double forced = sleeps <= process.stops ? 1 : ratio(process.stops, sleeps);
  return static_cast<double>(thread.wall_ns) - (1 - forced) * static_cast<double>(off_cpu_ns - queued_ns);
}

}  // namespace

thread_times thread_times::of_this_thread(std::uint64_t wall_ns) {
  return {wall_ns, read_ns(CLOCK_THREAD_CPUTIME_ID), queued_ns_of_this_thread(), sleeps_of_this_thread()};
}

thread_times thread_times::since(const thread_times& earlier) const {
  return {minus_or_zero(wall_ns, earlier.wall_ns), minus_or_zero(running_ns, earlier.running_ns),
          minus_or_zero(queued_ns, earlier.queued_ns), minus_or_zero(sleeps, earlier.sleeps)};
}

void stop_counter::ignore_sleeps() { sleeps_ = sleeps_of_this_thread(); }

void stop_counter::expect_one_sleep() {
  const std::uint64_t expected = sleeps_ + 1;
  ignore_sleeps();
  stops_ += minus_or_zero(sleeps_, expected);
}

std::vector<double> cpu_shares(std::size_t threads, std::span<const unsigned> cpus, std::size_t allowed) {
  std::vector<double> shares(threads, std::min(ratio(allowed, threads), 1.0));
  if (cpus.empty()) return shares;
  std::map<unsigned, int> threads_on;
  for (std::size_t thread = 0; thread < threads; ++thread) ++threads_on[cpus[thread % cpus.size()]];
  for (std::size_t thread = 0; thread < threads; ++thread)
    shares[thread] = 1.0 / threads_on[cpus[thread % cpus.size()]];
  return shares;
}

std::uint64_t lost_ns(std::span<const thread_times> threads, std::span<const double> shares,
                      const process_history& process) {
  double lost = 0;
  double cpus = 0;
  std::uint64_t others_running_ns = process.running_ns;
  for (std::size_t i = 0; i < threads.size(); ++i) {
    lost += shares[i] * wanted_cpu_ns(threads[i], process) - static_cast<double>(threads[i].running_ns);
    cpus += shares[i];
    others_running_ns = minus_or_zero(others_running_ns, threads[i].running_ns);
  }
  // The sampler, and any thread of the scheme's own, are part of the trial.
  return static_cast<std::uint64_t>(std::max(lost - static_cast<double>(others_running_ns), 0.0) / cpus);
}

}  // namespace smr::detail::bench
