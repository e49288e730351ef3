// The scheduler's side of a recording: writing one down, and following one.
#include <algorithm>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// Once parts of a recording have been left out, a thread may never reach the position of its next decision.
// That decision is skipped after so many waits, or after more steps than any quantum has.
constexpr unsigned waits_before_skipping = 2;
constexpr std::uint64_t steps_before_skipping = 60'000;

}  // namespace

void thread_scheduler::advance_position(bool is_milestone, choice switch_would_be) {
  position& at = self_->position;
  at = is_milestone ? position{at.task, at.milestones + 1} : position{at.task, at.milestones, at.steps + 1};
  self_->switch_would_be = switch_would_be;
}

void thread_scheduler::record(choice what, unsigned buffer) {
  if (!records_ || self_->id == 0) return;
  recorded_.push_back(
      {crew_, self_->id, self_->position, what, buffer, threads_[buffer].stores.size(), clock_});
}

// The thread has to run on to its finding. But a schedule that is stuck must show that under fair
// scheduling, so it is recorded only up to where it turned fair.
void thread_scheduler::finish_recording(const finding& found) {
  if (is_stuck(found)) {
    std::erase_if(recorded_,
                  [this](const decision& each) { return each.step >= last_progress_ + unfair_steps; });
  } else {
    self_->position = end_of_thread;
    record(choice::yield);
  }
}

bool thread_scheduler::has_decision() {
  const auto is_over = [this](const decision& next) {
    return next.crew < crew_ || (next.crew == crew_ && !threads_[next.thread].live);
  };
  while (!to_follow_.empty() && is_over(to_follow_.front())) to_follow_ = to_follow_.subspan(1);
  return !to_follow_.empty() && to_follow_.front().crew == crew_;
}

thread_scheduler::guidance thread_scheduler::follow() {
  if (!has_decision()) return guidance::none;
  do {
    const decision& next = to_follow_.front();
    if (next.thread != self_->id) {
      switch_to(threads_[next.thread]);
      continue;
    }
    const bool is_stuck = clock_ - std::max(last_progress_, last_decision_) > steps_before_skipping;
    if (self_->position < next.at && !is_stuck) return guidance::go_on;
    to_follow_ = to_follow_.subspan(1);
    last_decision_ = clock_;
    if (next.what == choice::drain) {
      store_buffer& stores = threads_[next.buffer].stores;
      drain(threads_[next.buffer], stores.size() - std::min(stores.size(), next.stores_left));
    } else if (next.what == choice::take_signal && self_->signal.deliverable()) {
      self_->signal.delay = 0;
      return guidance::interrupt;
    } else if (next.what == choice::abandon_section && self_->in_section()) {
      self_->section.must_abort = true;
      return guidance::interrupt;
    }
  } while (has_decision());
  // The recording may have been unfair for a while, which is no sign of a livelock.
  last_progress_ = clock_;
  return guidance::go_on;
}

thread_scheduler::guidance thread_scheduler::follow_at_wait() {
  if (has_decision() && self_->waits > waits_before_skipping && self_->position < to_follow_.front().at) {
    hasten_stores_and_signals();
    to_follow_ = to_follow_.subspan(1);
  }
  return follow();
}

}  // namespace smr::detail::check
