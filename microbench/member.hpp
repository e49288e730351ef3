// A thread's membership of the domain while it runs the workload. Under --churn a worker gives it up and
// takes it again, between two calls of the loop.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>

#include "microbench/phases.hpp"

namespace smr::detail::bench {

class member {
 public:
  // The workers have the lowest numbers, then the readers, and then the threads that only query ranges.
  member(const stage& on, std::size_t thread) : member(on, thread, on.stop) {}
  // Its calls return early once `interrupt` is set.
  member(const stage& on, std::size_t thread, const std::atomic<bool>& interrupt)
      : on_(on),
        thread_(thread),
        churn_(thread < on.chosen.threads ? on.chosen.churn : 0),
        self_(on.target.join()),
        state_(on.load.lane_of(thread, interrupt)) {}

  // Until it next leaves.
  [[nodiscard]] participant& self() const { return *self_; }
  tally& done() { return state_.done; }

  // The next `count` operations, or fewer if told to stop.
  void run(std::uint64_t count) {
    if (churn_ == 0) return on_.load.run(*self_, thread_, state_, count);
    while (count != 0 && !state_.stop->load(relaxed)) {
      const std::uint64_t before = state_.done.ops;
      on_.load.run(*self_, thread_, state_, std::min(count, churn_ - since_joining_));
      const std::uint64_t length = state_.done.ops - before;
      count -= length;
      churn_after(length);
    }
  }

  // The next operation, and how long it took unless the thread was told to stop.
  std::optional<std::uint64_t> run_and_time() {
    const std::uint64_t ops = state_.done.ops;
    request next{};
    on_.load.fill(thread_, state_, {&next, 1});
    const std::uint64_t start = on_.clock.now();
    workload::apply(*self_, state_, {&next, 1});
    const std::uint64_t end = on_.clock.now();
    if (state_.done.ops == ops) return std::nullopt;
    on_.load.think(state_);
    churn_after(1);
    return minus_or_zero(end, start);
  }

 private:
  void churn_after(std::uint64_t ops) {
    since_joining_ += ops;
    if (since_joining_ != churn_ || on_.stop.load(relaxed)) return;
    since_joining_ = 0;
    self_.reset();  // First, or it would take two seats.
    self_ = on_.target.join();
    ++state_.done.joins;
  }

  const stage& on_;
  std::size_t thread_;
  std::uint64_t churn_;
  std::uint64_t since_joining_ = 0;
  std::unique_ptr<participant> self_;
  lane state_;
};

}  // namespace smr::detail::bench
