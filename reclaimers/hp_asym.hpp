// Hazard pointers with an asymmetric fence (Dice, Herlihy, Kogan: "Fast Non-intrusive Memory Reclamation for
// Highly-Concurrent Data Structures", ISMM 2016).
//
// A reader publishes its hazard pointer with a plain store. The fence that should follow is run on its behalf
// by the reclaimer, whose membarrier interrupts every running thread. That is expensive, so batches are
// large.
//
// Garbage:  for each thread, the scan threshold plus the number of hazard pointers.
// Needs:  membarrier, or else readers fence for themselves.
// Differs from the paper:  private expedited membarrier forces the fences, not a change of page protection.
#pragma once

#include "reclaimers/core/hp_core.hpp"
#include "reclaimers/core/membarrier.hpp"

namespace smr {
namespace detail {

template <class Context>
class asymmetric_slots : public shared_slots<Context> {
 protected:
  asymmetric_slots(Context& context, bool use_membarrier)
      : shared_slots<Context>(context), use_membarrier_(use_membarrier) {}

  // Pairs with collect(), whose membarrier falls either after the store or before our next load.
  void announce(unsigned slot, std::uintptr_t word) {
    this->set(slot, word);
    if (!use_membarrier_) [[unlikely]]
      store_load_fence();
    compiler_fence();
  }

  // Without membarrier, this is `hp` and needs both its fences.
  void collect(snapshot& in_use) {
    use_membarrier_ ? membarrier() : store_load_fence();
    this->read_all(in_use);
  }

 private:
  bool use_membarrier_;
};

}  // namespace detail

template <class Context>
class hp_asym : public detail::hp_core<Context, detail::asymmetric_slots<Context>> {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables{
      // The batch of hp_pop, so that the two differ only in how they reach the readers.
      tunable{.name = "scan_every",
              .value = 24576,
              .per_peer = 8192,
              .meaning = "the fewest retires between two scans"},
      detail::scan_factor_tunable,
      detail::switch_tunable("membarrier", "1 starts a scan with membarrier; 0 makes readers fence instead"),
  };
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"scans"};

  using shared = detail::with_membarrier<>;

  hp_asym(Context& context, shared& state)
      : hp_asym::hp_core(context, context.tunable("scan_every"), state.use_membarrier) {}
};

}  // namespace smr
