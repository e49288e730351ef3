// HP-RCU (Kim, Jung, Kang: "Expediting Hazard Pointers with Bounded RCU Critical Sections", SPAA 2024).
//
// A search runs under an epoch, and publishes hazard pointers only for the nodes that it ends on. A node is
// freed once it has outlived both: two epochs, and then a scan. A long search is cut into short critical
// sections. Every so many steps it publishes the node that it has reached, announces the epoch afresh, and
// goes on from that node if it is still in the structure. So neither a long search nor a write phase holds
// the epoch back, but a thread that stalls in a section does.
//
// Garbage:  unbounded while a thread stalls inside a read phase. Only the lists cut a long search.
// Differs from the paper:  a search begins a new section only if the epoch has moved, since it would
//   otherwise announce the same again. An unlink for another thread ends the read phase, and the search
//   restarts from the root. Each thread keeps its own batches, and scans whenever one expires.
#pragma once

#include "reclaimers/core/hp_rcu_core.hpp"

namespace smr {

template <class Context>
class hp_rcu : public detail::hp_rcu_core<Context, hp_rcu<Context>> {
  using core = detail::hp_rcu_core<Context, hp_rcu>;

 public:
  static constexpr scheme_traits traits{.neutralizes = true, .restarts_cooperatively = true};
  static constexpr std::array events{"epochs", "scans", "renewals"};

  hp_rcu(Context& context, typename core::shared& state) : core(context, state) {}

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    this->enter_section();
    auto result = search();
    this->end_read_phase();
    return result;
  }

  bool waypoint(const void* node, unsigned& hops) {
    if (!this->keep_if_due(node, hops) || this->announced_.load(relaxed) == this->epoch_.load(relaxed))
      return false;
    this->enter_section();
    this->context_.template count<"renewals">();
    return true;
  }

 private:
  friend detail::epoch_batches<Context, hp_rcu>;

  static bool overrule_laggards(std::uint64_t /*epoch*/) { return false; }
};

}  // namespace smr
