// DEBRA (Brown: "Reclaiming Memory for Lock-Free Data Structures: There has to be a Better Way", PODC 2015,
// section 4).
//
// Each operation announces the global epoch. Threads read one another's announcements a few at a time, and
// whoever has seen everyone quiescent or up to date advances the epoch. A thread rotates its three limbo bags
// whenever it sees a new epoch, and frees the oldest.
//
// Garbage:  unbounded while a thread stalls inside an operation.
// Differs from the paper:  a fence follows the announcement and another precedes a rotation, since the
//   pseudocode assumes sequential consistency. A rotation frees the whole bag, not only its full blocks, so
//   that garbage does not depend on the block size. INCR_THRESH counts operations, as the text says; figure 4
//   counts checks.
#pragma once

#include "reclaimers/core/debra_core.hpp"

namespace smr {

template <class Context>
class debra : public detail::debra_core<Context> {
  using core = detail::debra_core<Context>;

 public:
  static constexpr std::string_view main_threshold = "epoch_ops";
  static constexpr std::array events{"epochs"};

  debra(Context& context, typename core::shared& state) : core(context, state) {}

  // The paper's `leaveQstate`.
  void begin_op() {
    this->observe_epoch([this](bag& safe) { this->context_.release(safe); });
    this->scan_incrementally(
        [this](const debra& peer) { return this->is_past(peer.announced_.load(acquire)); });
    // Pairs with the scan: unfenced, our first node load could overtake the announcement.
    store_and_fence(this->announced_, this->epoch_);
  }

  void end_op(unsigned /*slots_used*/) { this->announce_quiescence(); }
};

}  // namespace smr
