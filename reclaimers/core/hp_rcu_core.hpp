// The reader's side of HP-RCU and HP-BRCU (Kim, Jung, Kang: "Expediting Hazard Pointers with Bounded RCU
// Critical Sections").
//
// A read phase is a critical section: it announces the epoch, and then follows links with plain loads. Its
// hazard pointers are the nodes that it reserves at its end, and one waypoint, the paper's checkpoint.
// Neither needs a fence or a validation, because the epoch covers a node until the section ends, and whatever
// ends the section also publishes them.
#pragma once

#include "reclaimers/core/epoch_batches.hpp"
#include "reclaimers/core/reserved_nodes.hpp"

namespace smr::detail {

template <class Context, class Scheme>
class hp_rcu_core : public epoch_batches<Context, Scheme> {
  using epochs = epoch_batches<Context, Scheme>;

 public:
  static constexpr std::array tunables{
      batch_size_tunable(512),
      scan_growth_tunable,
      tunable{.name = "waypoint_every",
              .value = 512,
              .most = 1U << 30,
              .stress_most = 3,
              .meaning = "steps of a search between two hazard pointers from which it can go on"},
  };

  void end_op(unsigned /*slots_used*/) { reserved_.clear(); }

  void reserve(const auto*... nodes) { reserved_.add(nodes...); }

  [[nodiscard]] void* last_waypoint() const { return reinterpret_cast<void*>(waypoint_.load(relaxed)); }

  void end_read_phase() {
    // Pairs with has_laggard(), and publishes the reservations.
    this->announced_.store(0, release);
    compiler_fence();
    waypoint_.store(0, release);  // A scan that sees this may free the node that we read.
  }

 protected:
  hp_rcu_core(Context& context, typename epochs::shared& state)
      : epochs(context, state), waypoint_every_(static_cast<unsigned>(context.tunable("waypoint_every"))) {}

  void enter_section() {
    reserved_.clear();
    // Pairs with seal_batch(): unfenced, our first node load could overtake the announcement. The epoch is
    // acquired for the unlinks of the batches that it expires.
    store_and_fence(this->announced_, this->epoch_.load(acquire));
  }

  // Makes the node the waypoint if that is due, and returns whether it did. `hops` counts down, so that a
  // step reads no tunable. It starts at 0, and the first call sets it to the period.
  bool keep_if_due(const void* node, unsigned& hops) {
    if (static_cast<int>(--hops) > 0) [[likely]]
      return false;
    const bool is_first = hops != 0;
    hops += waypoint_every_;
    if (is_first && hops != 0) return false;
    waypoint_.store(reinterpret_cast<std::uintptr_t>(node), release);
    compiler_fence();
    return true;
  }

 private:
  friend epochs;

  void copy_hazards_to(snapshot& in_use) const {
    reserved_.copy_to(in_use);
    in_use.add(waypoint_.load(acquire));
  }

  unsigned waypoint_every_;
  atomic<std::uintptr_t> waypoint_{0};
  reserved_nodes<Context::reservations> reserved_;
};

}  // namespace smr::detail
