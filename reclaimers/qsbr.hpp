// Quiescent-state-based reclamation (Hart, McKenney, Demke Brown, Walpole: "Performance of Memory Reclamation
// for Lockless Synchronization", JPDC 2007), the baseline of the NBR and Batch Free papers.
//
// A thread does nothing to enter an operation. The end of each is a quiescent state, which it reports by
// copying the global epoch, with no fence. A node is safe once every thread has reported a later epoch than
// the one in which it was retired. Nobody can tell an idle thread from one that is reading, so a thread that
// will be idle for long has to leave the domain.
//
// Garbage:  unbounded while a thread that has joined stalls or is idle, inside an operation or not.
// Differs from the paper:  grace periods are found as in `rcu`, by a retire epoch for each node, so that the
//   two differ only on the reader's side. Threads go online when they join and offline when they leave.
#pragma once

#include "reclaimers/core/retire_epochs.hpp"

namespace smr {

template <class Context>
class qsbr : public detail::retire_epochs<Context> {
  using core = detail::retire_epochs<Context>;

 public:
  qsbr(Context& context, typename core::shared& state) : core(context, state) {}

  void join() { this->reserve_epoch(); }
  void leave() { this->drop_reservation(); }

  void end_op(unsigned /*slots_used*/) { this->renew_reservation(); }
};

}  // namespace smr
