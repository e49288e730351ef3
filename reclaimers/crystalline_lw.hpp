// Crystalline-LW (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and Wait-Free
// Reclamation", PLDI 2024, section 4.1).
//
// Crystalline-L with a wait-free retire(): a batch is hung on a list by one swap instead of a CAS loop, and
// list tainting settles who lets go of the nodes that the swap displaced. protect() is still lock-free.
//
// Garbage:  bounded; a stalled thread holds only batches that contain a node born by its era.
// Differs from the paper:  as `crystalline_l`. The lists of a thread that has left are swept, because a
//   failed rollback can leave a batch on them.
#pragma once

#include "reclaimers/core/crystalline_core.hpp"
#include "reclaimers/core/tainted_lists.hpp"

namespace smr {

template <class Context>
class crystalline_lw : public detail::crystalline_core<Context, detail::tainted_lists> {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};

  using detail::crystalline_core<Context, detail::tainted_lists>::crystalline_core;
};

}  // namespace smr
