#include "checker/memory_model/clocks.hpp"

namespace smr::detail::check {

void happens_before::reset(bool track, unsigned threads, bool with_coherence) {
  is_wanted_ = track;
  tracking_ = false;
  if (!track) return;
  threads_ = threads;
  width_ = with_coherence ? 2 * threads_ + 1 : threads_;
  made_ = 0;
  fenced_.assign(threads_, 0);
  clocks_.resize(std::max(clocks_.size(), threads_ * width_ * roles));
  for (unsigned thread = 0; thread < threads; ++thread)
    std::fill_n(clock_of(thread, present).begin(), width_ * first_store, 0);
}

vector_clock happens_before::released_by(unsigned thread, order ordering) {
  if (!releases(ordering)) return clock_of(thread, at_release_fence);
  const vector_clock now = clock_of(thread, present);
  now[thread] = made_;
  if (width_ != threads_) now[threads_ + thread] = made_;
  return now;
}

void happens_before::fence(unsigned thread, order ordering) {
  if (acquires(ordering)) join(clock_of(thread, present), clock_of(thread, for_acquire_fence));
  if (!releases(ordering)) return;
  const vector_clock now = released_by(thread, ordering);
  if (ordering == order::seq_cst && width_ != threads_) {
    join(fenced_, now.subspan(threads_));
    assign(now.subspan(threads_), fenced_);
    now.back() = made_;
  }
  assign(clock_of(thread, at_release_fence), now);
}

void happens_before::order_threads(unsigned first, unsigned second) {
  join(clock_of(second, present), released_by(first, order::release));
}

void happens_before::send_signal(unsigned sender, unsigned target) {
  join(clock_of(target, for_signal), released_by(sender, order::release));
}

void happens_before::take_signal(unsigned thread) {
  join(clock_of(thread, present), clock_of(thread, for_signal));
}

}  // namespace smr::detail::check
