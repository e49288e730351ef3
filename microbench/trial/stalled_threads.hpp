// The stalled threads, which enter an operation, reach a node and sleep there.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "microbench/cli/options.hpp"
#include "microbench/meters/clock.hpp"
#include "microbench/meters/trial_clock.hpp"
#include "microbench/trial/threads.hpp"

namespace smr::detail::bench {

class stalled_threads {
 public:
  stalled_threads(const options& chosen, const trial_clock& clock)
      : clock_(clock), stay_ns_(chosen.stall_for_ns), asleep_(chosen.stalled) {}

  // The body of one stalled thread.
  void run(instance& target) {
    if (stay_ns_ != 0) ask_for_prompt_wakeups();
    const std::unique_ptr<participant> self = target.join();
    for (visit next{*this}; !wake_up_.is_open(); stalls_.fetch_add(1, relaxed)) {
      next.until_ns = stay_ns_ != 0 ? clock_.now() + stay_ns_ : UINT64_MAX;
      self->stall([](void* argument) { static_cast<visit*>(argument)->sleep(); }, &next);
    }
  }

  void wait_until_asleep() const { asleep_.wait(); }
  // Wakes them for the rest of the trial. Only one thread may call this.
  void wake() {
    if (!wake_up_.is_open()) wake_up_.arrive();
  }
  // How many stalls have ended.
  [[nodiscard]] std::uint64_t stalls() const { return stalls_.load(relaxed); }

 private:
  struct visit {
    stalled_threads& all;
    std::uint64_t until_ns = 0;
    std::atomic<bool> announced{false};

    // Runs again each time that the thread is neutralized, which cannot happen before the workers start.
    void sleep() {
      if (!announced.exchange(true)) all.asleep_.arrive();
      for (std::uint64_t now = all.clock_.now(); now < until_ns; now = all.clock_.now()) {
        if (all.wake_up_.wait_for(std::min(until_ns - now, 3600 * second))) return;
      }
    }
  };

  const trial_clock& clock_;
  std::uint64_t stay_ns_;
  gate asleep_;
  gate wake_up_;
  alignas(cache_line) std::atomic<std::uint64_t> stalls_{0};
};

}  // namespace smr::detail::bench
