// Hyaline-1S (Nikolaev, Ravindran: "Snapshot-Free, Transparent, and Robust Memory Reclamation for Lock-Free
// Data Structures", PLDI 2021), as in figure 5 of their Crystalline paper.
//
// Hyaline-1 with birth eras. Each thread publishes the era of its latest read of a link, and a batch whose
// nodes were all born after that is not hung on its list.
//
// Garbage:  bounded while a thread stalls: it holds only batches that contain a node born by its era. An
//   operation that keeps running and never ends holds every batch.
// Differs from the paper:  a batch is sized for the threads that have joined, not for the most that could. It
//   has at least `min_batch` nodes, or a few threads would publish at almost every retire. Each thread waits
//   `era_every` allocations for each thread, so that the clock's pace does not grow with their number.
#pragma once

#include "reclaimers/core/era_clock.hpp"
#include "reclaimers/core/hyaline_core.hpp"

namespace smr {

template <class Context>
class hyaline1s : public detail::hyaline_core<Context> {
  using core = detail::hyaline_core<Context>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables = concat(std::array{detail::era_every_tunable}, core::tunables);
  static constexpr std::array events = concat(std::array{"eras"}, core::events);

  using shared = detail::shared_era;

  hyaline1s(Context& context, shared& state) : core(context), clock_(context, state) {}

  std::uintptr_t protect(unsigned /*slot*/, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    return clock_.protect(from, era_);
  }

  void protect_new(unsigned /*slot*/, const void* /*node*/) { clock_.reserve_now(era_); }

  // The paper's `alloc_node`.
  void on_create(detail::batch_header& node) {
    node.birth_or_next.store(clock_.birth(this->context_), relaxed);
  }

  // This load acquires, because a thread that is skipped gets no reference that would order its earlier reads
  // before the free.
  [[nodiscard]] bool may_hold(std::uint64_t min_birth) const { return era_.load(acquire) >= min_birth; }

 private:
  atomic<std::uint64_t> era_{0};  // This comes first, to share the cache line of the list.
  alignas(cache_line) detail::era_clock clock_;
};

}  // namespace smr
