// Tactics that aim a schedule at the races of reclamation. Each brings about at once what random scheduling
// would need several well-placed preemptions for. They only choose among threads, so every schedule stays a
// possible one.
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {

// Preempt after protect: the thread is preempted when it has read a pointer and not yet used it.
void thread_scheduler::on_protect(const void* node) {
  self_->recent_nodes.add(node);
  if (node == nullptr || live_ == 1) return;
  if (random_.one_in(policy_.preempt_after_protect_one_in)) countdown_ = 0;
  // A stale link can lead to a node that is retired already, so that on_retire() will not stall this thread.
  if (model_ != memory_model::cpp || !policy_.stalls_until_free || self_->recent_nodes.any_retired) return;
  if (const block* met = arena.block_at(node); met != nullptr && met->stage == stage::retired) {
    self_->recent_nodes.any_retired = true;
    self_->wake_at = operations_ + policy_.long_stall;
    countdown_ = random_.one_in(2) ? 0 : random_.below(8);
  }
}

// Stall until free: a thread that has reached a node is stalled from its retirement until it is freed.
void thread_scheduler::on_retire(const void* node, std::uint64_t garbage) {
  // The stall has to outlast the scan that frees the node, however much garbage that visits.
  scan_steps_ = garbage > 200 ? 8 * garbage : 0;
  for (thread_state& each : threads()) {
    if (&each == self_ || !each.recent_nodes.holds(node)) continue;
    each.recent_nodes.any_retired = true;
    if (policy_.stalls_until_free) each.wake_at = std::max(each.wake_at, operations_ + policy_.long_stall);
  }
}

// The stalled thread then goes on at once, before a signal or a reuse of the node can hide the bug.
void thread_scheduler::on_free(const void* node) {
  for (thread_state& each : threads()) {
    if (&each == self_ || !each.recent_nodes.holds(node) || random_.one_in(4)) continue;
    each.recent_nodes = {};
    return hand_over(each, 0);
  }
}

void thread_scheduler::on_foreign_load(const void* word, last_write write) {
  thread_state& writer = threads_[write.thread];
  if (writer.recent_nodes.length == 0 || writer.is_interruptible || interrupted_ != nullptr ||
      !may_be_unfair())
    return;
  // A word that the writer's current operation has written is likely to be in a passing state.
  const unsigned stall_until_rewritten_one_in =
      policy_.stall_until_rewritten_one_in * (write.operation == writer.operation ? 1 : 8);
  if (writer.recent_nodes.any_retired && random_.one_in(policy_.preempt_scan_one_in)) {
    // Preempt a scan: the thread whose state is being scanned takes a few steps, and the scan then goes on.
    interrupted_ = self_;
    countdown_ = random_.between(2, 14);
    std::exchange(self_, &writer)->stack.switch_to(writer.stack);
  } else if (watch_.word == nullptr && (write.locked || policy_.watches_stores) &&
             random_.one_in(stall_until_rewritten_one_in)) {
    // Stall until rewritten: the value just loaded goes stale, or even comes back, before it is used.
    watch_ = {word, self_, random_.among({1U, 2U, 2U, 2U, 3U})};
    hand_over(writer, policy::usual_long_stall);
    watch_ = {};
  }
}

void thread_scheduler::on_watched_write() {
  if (--watch_.writes == 0) hand_over(*std::exchange(watch_, {}).watcher, random_.between(1, 6));
}

void thread_scheduler::hand_over(thread_state& next, unsigned stall) {
  self_->wake_at = operations_ + stall;
  next.wake_at = 0;
  run_next(&next);
}

}  // namespace smr::detail::check
