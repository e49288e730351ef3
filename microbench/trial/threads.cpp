#include "microbench/trial/threads.hpp"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <system_error>

#include "microbench/errors.hpp"
#include "microbench/meters/clock.hpp"

namespace smr::detail::bench {
namespace {

// Makes stacks smaller than a huge page. Otherwise one such page could make each thread's whole stack
// resident.
void shrink_stacks() {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, std::size_t{1} << 20);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

}  // namespace

bool gate::arrive() {
  if (missing_.fetch_sub(1, std::memory_order_acq_rel) != 1) return false;
  syscall(SYS_futex, &missing_, FUTEX_WAKE_PRIVATE, INT_MAX);
  return true;
}

void gate::wait() const {
  while (!wait_for(3600 * second)) {
  }
}

bool gate::wait_for(std::uint64_t ns) const {
  const timespec limit{static_cast<time_t>(ns / second), static_cast<long>(ns % second)};
  if (const std::uint32_t seen = missing_.load(std::memory_order_acquire); seen != 0)
    syscall(SYS_futex, &missing_, FUTEX_WAIT_PRIVATE, seen, &limit);
  return is_open();
}

// The shortest time slice gives the earliest deadline. Linux has allowed this since 6.12, and ignores it
// before.
void ask_for_prompt_wakeups() {
  struct {  // struct sched_attr, which the C library may lack
    std::uint32_t size, policy;
    std::uint64_t flags;
    std::int32_t nice;
    std::uint32_t priority;
    std::uint64_t runtime, deadline, period;
  } attributes{};
  if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
      attributes.policy != SCHED_OTHER)
    return;
  attributes.runtime = 100 * microsecond;
  syscall(SYS_sched_setattr, 0, &attributes, 0);
}

std::vector<std::jthread> start_threads(const failure_handler& fail, std::size_t count,
                                        const std::function<void(std::size_t)>& work) {
  shrink_stacks();
  const auto guarded = [work, &fail](std::size_t index) {
    try {
      work(index);
    } catch (...) {
      fail(std::current_exception());
    }
  };
  std::vector<std::jthread> threads;
  try {
    while (threads.size() < count) threads.emplace_back(guarded, threads.size());
  } catch (const std::system_error& error) {
    fail(std::make_exception_ptr(usage_error("--threads: the system refused thread " +
                                             std::to_string(threads.size() + 1) + ": " + error.what())));
  } catch (...) {
    fail(std::current_exception());
  }
  return threads;
}

}  // namespace smr::detail::bench
