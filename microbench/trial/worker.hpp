// A thread's membership of the domain while it runs the workload. Under --churn a worker gives it up and
// takes it again, between two calls of the loop.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>

#include "microbench/trial/phases.hpp"

namespace smr::detail::bench {

class worker {
 public:
  // The workers have the lowest numbers, then the readers, and then the threads that only query ranges.
  // Its calls return early once `interrupt` is set.
  worker(const trial_context& context, std::size_t thread, const std::atomic<bool>& interrupt)
      : context_(context),
        thread_(thread),
        churn_(thread < context.chosen.threads ? context.chosen.churn : 0),
        self_(context.target.join()),
        state_(context.load.state_of(thread, interrupt)) {}

  // The reference lasts until the thread next leaves the domain.
  [[nodiscard]] participant& self() const { return *self_; }
  op_counts& counts() { return state_.done; }

  // The next `count` operations, or fewer if told to stop.
  void run(std::uint64_t count) {
    if (churn_ == 0) return context_.load.run(*self_, thread_, state_, count);
    while (count != 0 && !state_.stop->load(relaxed)) {
      const std::uint64_t before = state_.done.ops;
      context_.load.run(*self_, thread_, state_, std::min(count, churn_ - since_joining_));
      const std::uint64_t length = state_.done.ops - before;
      count -= length;
      churn_after(length);
    }
  }

  // The next operation, and how long it took unless the thread was told to stop.
  std::optional<std::uint64_t> run_and_time() {
    const std::uint64_t ops = state_.done.ops;
    request next{};
    context_.load.fill(thread_, state_, {&next, 1});
    const std::uint64_t start = context_.clock.now();
    workload::apply(*self_, state_, {&next, 1});
    const std::uint64_t end = context_.clock.now();
    if (state_.done.ops == ops) return std::nullopt;
    context_.load.think(state_);
    churn_after(1);
    return minus_or_zero(end, start);
  }

 private:
  void churn_after(std::uint64_t ops) {
    since_joining_ += ops;
    if (since_joining_ != churn_ || context_.stop.load(relaxed)) return;
    since_joining_ = 0;
    self_.reset();  // It leaves first, so as not to take two seats.
    self_ = context_.target.join();
    ++state_.done.joins;
  }

  const trial_context& context_;
  std::size_t thread_;
  std::uint64_t churn_;
  std::uint64_t since_joining_ = 0;
  std::unique_ptr<participant> self_;
  worker_state state_;
};

}  // namespace smr::detail::bench
