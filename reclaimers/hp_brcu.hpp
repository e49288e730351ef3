// HP-BRCU (Kim, Jung, Kang: "Expediting Hazard Pointers with Bounded RCU Critical Sections", SPAA 2024).
//
// As in HP-RCU, a search runs under an epoch and publishes hazard pointers rarely, and a node is freed once
// it has outlived both. But critical sections are bounded: a thread whose batches pile up signals those that
// hold the epoch back, and advances it. Unlike in NBR, the others are not disturbed, and a search that is
// signalled goes on from its last waypoint, so a long one still ends.
//
// Garbage:  for each thread, twice `force_after` batches, plus the reservations and waypoints of all threads.
// Needs:  the signal SIGURG; membarrier, or else it waits for acknowledgements, which is blocking.
// Differs from the paper:  a signal is followed by a handshake, because one that was sent has not yet
//   arrived. A thread signals once it has filled `force_after` batches in one epoch, not since it last
//   advanced the epoch itself. Signals are not masked around an unlink for another thread: that ends the read
//   phase, and the search restarts from the root. Only the lists set waypoints. Each thread keeps its own
//   batches, and scans whenever one expires.
#pragma once

#include "reclaimers/core/hp_rcu_core.hpp"
#include "reclaimers/core/signal_restarter.hpp"

namespace smr {

template <class Context>
class hp_brcu : public detail::hp_rcu_core<Context, hp_brcu<Context>> {
  using core = detail::hp_rcu_core<Context, hp_brcu>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .neutralizes = true};
  static constexpr auto tunables = concat(core::tunables, std::array{
                                                              detail::force_after_tunable(2),
                                                              detail::handshake_tunable,
                                                          });
  static constexpr std::array events{"epochs", "scans", "signals", "neutralizations"};

  using shared = detail::with_membarrier<typename core::shared>;

  hp_brcu(Context& context, shared& state)
      : core(context, state),
        force_after_(context.tunable("force_after")),
        restarter_(context, state.use_membarrier) {}

  void join() { restarter_.open(on_signal, this); }
  void leave() { restarter_.close(); }

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    return restarter_.template read_phase<&hp_brcu::begin_search, &hp_brcu::end_search>(*this, search);
  }

  bool waypoint(const void* node, unsigned& hops) {
    this->keep_if_due(node, hops);
    return false;
  }

 private:
  friend detail::epoch_batches<Context, hp_brcu>;

  void begin_search() {
    compiler_fence();
    this->enter_section();
  }

  void end_search() {
    compiler_fence();
    this->end_read_phase();
  }

  bool overrule_laggards(std::uint64_t epoch) {
    if (this->batches_waiting() < force_after_) return false;
    // After this, no laggard takes another step in its section, and its waypoint or reservations are visible.
    restarter_.neutralize([this, epoch](const auto& send) {
      for (const hp_brcu& peer : this->context_.peers()) {
        if (core::lags(peer.announced_.load(seq_cst), epoch)) send(peer.restarter_);
      }
    });
    return true;
  }

  // A thread has an announcement only while it has a checkpoint.
  static checkpoint* on_signal(void* owner) {
    auto& self = *static_cast<hp_brcu*>(owner);
    if (self.announced_.load(relaxed) == 0) return nullptr;
    self.announced_.store(0, release);  // Ends our reads, as end_read_phase() does.
    return self.restarter_.restart_point();
  }

  std::size_t force_after_;
  detail::signal_restarter<Context> restarter_;
};

}  // namespace smr
