// Hazard pointers (Michael: "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects", TPDS 2004).
//
// A reader publishes each node before using it, and reads the link again to learn that it was in time. A
// thread with a full bag copies everyone's hazard pointers, and frees the nodes that are not among them.
//
// Garbage:  for each thread, the scan threshold plus the number of hazard pointers.
// Differs from the paper:  the scan threshold is at least 120, as in Nikolaev and Ravindran's evaluation; the
//   paper asks only for a multiple of the hazard pointers. It does not say which fence follows a hazard
//   pointer. On x86 ours is an xchg. The tunable `mfence` gives the far slower store and mfence that the NBR
//   paper measured.
#pragma once

#include <algorithm>

#include "reclaimers/core/hp_core.hpp"

namespace smr {
namespace detail {

template <class Context>
class fenced_slots : public shared_slots<Context> {
 protected:
  using shared_slots<Context>::shared_slots;

  // Pairs with collect(): either it sees the hazard pointer, or our next load sees the unlink. Null needs
  // neither.
  void announce(unsigned slot, std::uintptr_t word) {
    if (word == 0) return this->set(slot, 0);
    store_and_fence(this->hazards_[slot], word);
  }

  void collect(snapshot& in_use) {
    // The unlink may be a plain store, and in C++ not even a CAS orders the loads that follow.
    store_load_fence();
    this->read_all(in_use);
  }
};

template <class Context>
class slots_with_chosen_fence : public fenced_slots<Context> {
 protected:
  slots_with_chosen_fence(Context& context, bool uses_mfence)
      : fenced_slots<Context>(context), plain_store_up_to_(uses_mfence ? UINTPTR_MAX : 0) {}

  // One comparison both tests for null and chooses the fence, so that the choice adds no branch.
  void announce(unsigned slot, std::uintptr_t word) {
    if (word > plain_store_up_to_) [[likely]]
      return fenced_slots<Context>::announce(slot, word);
    this->set(slot, word);
    if (word != 0) mfence();
  }

 private:
  std::uintptr_t plain_store_up_to_;
};

}  // namespace detail

template <class Context>
class hp : public detail::hp_core<Context, detail::slots_with_chosen_fence<Context>> {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables{
      tunable{.name = "scan_every", .value = 120, .meaning = "the fewest retires between two scans"},
      detail::scan_factor_tunable,
      tunable{.name = "mfence",
              .value = 0,
              .least = 0,
              .most = 1,
              .stress_most = 1,
              .meaning = "1 publishes a hazard pointer by a store and an mfence on x86, and 0 by an xchg"},
  };
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"scans"};

  struct shared {
    // A scheme that derives from this one may have a list of tunables of its own, without `mfence`.
    explicit shared(settings& config)
        : uses_mfence(std::ranges::any_of(config.values(), [](const settings::entry& each) {
            return each.name == "mfence" && each.value != 0;
          })) {}
    bool uses_mfence;
  };

  hp(Context& context, shared& state)
      : hp::hp_core(context, context.tunable("scan_every"), state.uses_mfence) {}
};

}  // namespace smr
