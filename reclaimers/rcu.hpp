// RCU with epoch reservations (Wen, Izraelevitz, Cai, Beadle, Scott: "Interval-Based Memory Reclamation",
// PPoPP 2018), the baseline of the NBR and Batch Free papers.
//
// Each operation reserves the global epoch, and each retired node is stamped with it. Every so many retires
// a thread frees those of its nodes that were retired before the oldest reservation. For liburcu, see `urcu`.
//
// Garbage:  unbounded while a thread stalls inside an operation.
// Differs from the paper:  a fence follows the reservation and another precedes the stamp, since the
//   pseudocode assumes sequential consistency. The defaults are those of Nikolaev and Ravindran's evaluation,
//   as for the era schemes; with many threads scans are rarer, unless `scan_growth` is 0.
#pragma once

#include "reclaimers/core/retire_epochs.hpp"

namespace smr {

template <class Context>
class rcu : public detail::retire_epochs<Context> {
  using core = detail::retire_epochs<Context>;

 public:
  rcu(Context& context, typename core::shared& state) : core(context, state) {}

  void begin_op() { this->reserve_epoch(); }
  void end_op(unsigned /*slots_used*/) { this->drop_reservation(); }
};

}  // namespace smr
