// Hyaline-1 (Nikolaev, Ravindran: "Snapshot-Free, Transparent, and Robust Memory Reclamation for Lock-Free
// Data Structures", PLDI 2021), as in figure 4 of their Crystalline paper.
//
// Each thread has a list, which is active during its operations. Retired nodes gather in a batch, and once
// that has a node for every thread it is hung on all active lists. Threads count themselves off as their
// operations end, and the last one frees the batch. Nobody scans its own garbage.
//
// Garbage:  unbounded while a thread stalls inside an operation.
// Differs from the paper:  a batch is sized for the threads that have joined, not for the most that could. It
//   has at least `min_batch` nodes, or a few threads would publish at almost every retire.
#pragma once

#include "reclaimers/core/hyaline_core.hpp"

namespace smr {

template <class Context>
class hyaline1 : public detail::hyaline_core<Context> {
 public:
  static constexpr scheme_traits traits{.progress = progress::blocking};

  hyaline1(Context& context, scheme_base::shared& /*state*/) : detail::hyaline_core<Context>(context) {}

  static bool may_hold(std::uint64_t /*min_birth*/) { return true; }
};

}  // namespace smr
