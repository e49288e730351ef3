// Starting threads, and waiting for them.
#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <functional>
#include <thread>
#include <vector>

namespace smr::detail::bench {

// Opens once `count` threads have arrived. Unlike std::latch it can be waited on with a time limit, and by a
// thread that a signal handler may pull out of the wait with a jump.
class gate {
 public:
  gate() : gate(1) {}
  explicit gate(std::size_t count) : missing_(static_cast<std::uint32_t>(count)) {}

  // True for the arrival that opens it.
  bool arrive();
  [[nodiscard]] bool is_open() const { return missing_.load(std::memory_order_acquire) == 0; }
  void wait() const;
  // May return early. True if it is open.
  [[nodiscard]] bool wait_for(std::uint64_t ns) const;

 private:
  std::atomic<std::uint32_t> missing_;
};

// Has threads join a domain in the order of their numbers, so that each gets the seat with its own number.
// A seat is then in memory near its worker's CPU, and a ring of seats follows the order of pinning.
class join_order {
 public:
  explicit join_order(std::size_t threads) : joined_(threads) {}

  void await_earlier_threads(std::size_t thread) const {
    if (thread > 0) joined_[thread - 1].wait();
  }
  void has_joined(std::size_t thread) { joined_[thread].arrive(); }

 private:
  std::vector<gate> joined_;
};

// Asks the scheduler to run the calling thread, which mostly sleeps, as soon as it wakes, however many others
// want its CPU. Threads that it starts afterwards would inherit that.
void ask_for_prompt_wakeups();

// Called on a thread whose work threw, or on the starting thread if the system has no more threads. The
// others may be waiting for it, or for a lock that it held, so this must end the process.
using failure_handler = std::function<void(const std::exception_ptr&)>;

// Starts threads that each run `work(index)`. Destroying the result joins them.
[[nodiscard]] std::vector<std::jthread> start_threads(const failure_handler& fail, std::size_t count,
                                                      const std::function<void(std::size_t)>& work);

}  // namespace smr::detail::bench
