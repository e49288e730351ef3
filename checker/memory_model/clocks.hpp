// What happens before what, by the memory orders in the source and the rules of C++20, in vector clocks.
//
// Under the model `cpp` a clock has a second half, for the accesses that a thread has to be coherent with.
// Those are more than happen before it: a seq_cst fence adds all that happened before any earlier one, but
// synchronizes with nothing. The single total order of seq_cst operations is the order of their steps.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

using order = std::memory_order;

inline bool acquires(order ordering) { return ordering != order::relaxed && ordering != order::release; }
inline bool releases(order ordering) { return ordering >= order::release; }

// Names an access. The numbers run through a schedule, from 1.
struct stamp {
  std::uint32_t number = 0;
  std::uint16_t thread = 0;
};

// For each thread, the number of its latest access that comes before something.
using vector_clock = std::span<std::uint32_t>;

inline void join(vector_clock into, vector_clock from) {
  for (std::size_t i = 0; i < into.size(); ++i) into[i] = std::max(into[i], from[i]);
}
inline void assign(vector_clock into, vector_clock from) { std::ranges::copy(from, into.begin()); }

class happens_before {
 public:
  // A thread can have this many stores on their way to memory.
  static constexpr unsigned store_slots = 32;

  void reset(bool track, unsigned threads, bool with_coherence);
  // From then on no race is found and no load is stale.
  void stop() { is_wanted_ = tracking_ = false; }
  // What thread 0 does alone is ordered with everything else, and needs no tracking.
  void set_concurrent(bool now) { tracking_ = now && is_wanted_; }
  [[nodiscard]] bool tracking() const { return tracking_; }

  // All that follows is only for when it is tracking.

  [[nodiscard]] std::size_t width() const { return width_; }
  stamp next(unsigned thread) { return {++made_, static_cast<std::uint16_t>(thread)}; }

  bool precedes(stamp access, unsigned thread) {
    return access.thread == thread || access.number <= clock_of(thread, present)[access.thread];
  }
  // Whether an access that the thread makes now may not come before `access` in the order of their location.
  bool binds(stamp access, unsigned thread, order ordering) {
    return access.thread == thread || access.number <= clock_of(thread, present)[threads_ + access.thread] ||
           (ordering == order::seq_cst && access.number <= fenced_[access.thread]);
  }
  // The seq_cst accesses up to this number bind it too.
  std::uint32_t bound_until(unsigned thread, order ordering) {
    return ordering == order::seq_cst ? made_ : clock_of(thread, present).back();
  }

  // What a store carries, and what a load that reads it gets. A store in a buffer keeps it in `of_store`.
  vector_clock released_by(unsigned thread, order ordering);
  vector_clock of_store(unsigned thread, unsigned slot) { return clock_of(thread, first_store + slot); }
  void receive(unsigned thread, vector_clock released, order ordering) {
    join(clock_of(thread, acquires(ordering) ? present : for_acquire_fence), released);
  }
  void fence(unsigned thread, order ordering);

  // All that `first` has done happens before all that `second` will do.
  void order_threads(unsigned first, unsigned second);
  void send_signal(unsigned sender, unsigned target);
  void take_signal(unsigned thread);

 private:
  enum role : unsigned {
    present,
    at_release_fence,
    for_acquire_fence,  // what its relaxed loads have seen
    for_signal,
    first_store,
    roles = first_store + store_slots,
  };

  vector_clock clock_of(unsigned thread, unsigned which) {
    return {&clocks_[(std::size_t{thread} * roles + which) * width_], width_};
  }

  bool is_wanted_ = false;
  bool tracking_ = false;
  std::size_t threads_ = 0;
  std::size_t width_ = 0;  // With coherence: both halves, and the number of the latest seq_cst fence.
  std::uint32_t made_ = 0;
  host_vector<std::uint32_t> clocks_;
  host_vector<std::uint32_t> fenced_;  // all that happens before some seq_cst fence
};

}  // namespace smr::detail::check
