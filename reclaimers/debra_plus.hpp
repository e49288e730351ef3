// DEBRA+ (Brown: "Reclaiming Memory for Lock-Free Data Structures: There has to be a Better Way", PODC 2015,
// section 5).
//
// DEBRA, except that a thread whose limbo bag has grown large stops waiting for a laggard and neutralizes it
// with a signal. The laggard becomes quiescent and jumps away. If it was searching, it starts again. If it
// was attempting an update, which others may have seen, it runs the structure's recovery code. That touches
// only the nodes that the search reserved (RProtect), which nobody frees whatever the epoch.
//
// Garbage:  for each thread, three bags of `suspect_size` plus what it retires in one scan of the threads or
//   in `epoch_ops` operations, and `scan_size` nodes for every thread.
// Needs:  the signal SIGURG; membarrier, or else it waits for acknowledgements, which is blocking.
// Differs from the paper:  as `debra` does. A signal is followed by a handshake, because one that
//   was sent has not yet arrived. The handler jumps when the thread is not quiescent and the epoch moves by
//   two, correcting figures 5 and 6. An update is quiescent between its search and its attempt, holding only
//   reserved nodes, and makes its new nodes and descriptor there; allocating ahead of the search would cost
//   every update the worst case. So recovery always has a whole descriptor. Nodes that wait for a scan of the
//   reservations do not count towards suspicion.
#pragma once

#include "reclaimers/core/debra_core.hpp"
#include "reclaimers/core/reserved_nodes.hpp"
#include "reclaimers/core/signal_restarter.hpp"

namespace smr {

template <class Context>
class debra_plus : public detail::debra_core<Context> {
  using core = detail::debra_core<Context>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .neutralizes = true, .needs_recovery = true};
  static constexpr auto tunables = concat(
      core::tunables,
      std::array{
          tunable{.name = "suspect_size",
                  .value = 1024,
                  .least = 0,
                  .stress_most = 2,
                  .meaning = "limbo bag size at which a thread neutralizes a laggard (SUSPECT_THRESHOLD)"},
          tunable{.name = "scan_size",
                  .value = 16,
                  .least = 0,
                  .stress_most = 1,
                  .meaning = "expired nodes, for each thread, that are worth a scan of the reservations"},
          detail::handshake_tunable,
      });
  static constexpr std::string_view main_threshold = "suspect_size";
  static constexpr std::array events{"epochs", "scans", "signals", "neutralizations", "recoveries"};

  using shared = detail::with_membarrier<typename core::shared>;

  debra_plus(Context& context, shared& state)
      : core(context, state),
        suspect_size_(context.tunable("suspect_size")),
        scan_size_(context.tunable("scan_size")),
        restarter_(context, state.use_membarrier) {}

  void join() { restarter_.open(on_signal, this); }
  void leave() { restarter_.close(); }

  // A thread is quiescent except inside read_phase() and attempt(), where it has a checkpoint.
  void end_op(unsigned /*slots_used*/) { unprotect_all(); }

  [[gnu::always_inline]] auto read_phase(const auto& search) -> decltype(search()) {
    return restarter_.template read_phase<&debra_plus::begin_search, &debra_plus::enter_quiescence>(*this,
                                                                                                    search);
  }

  bool attempt(const auto& body, const auto& recover) {
    bool result = false;
    const auto whole_body = [this, &body, &result] {
      // Resumes the search's announcement. It needs no fence, since the body reaches no further nodes.
      compiler_fence();
      this->announced_.store(this->epoch_, release);
      compiler_fence();
      result = body();
      enter_quiescence();
    };
    if (!restarter_.try_once(whole_body)) [[unlikely]] {
      this->context_.template count<"recoveries">();
      return recover();
    }
    return result;
  }

  // The domain calls this when an exception leaves a search. Its default, an empty read phase, would rotate
  // the bags while a signal can still interrupt it.
  void end_read_phase() { enter_quiescence(); }

  // The paper's `RProtect`. The epoch can pass this thread only after a later announcement or a handshake,
  // and either makes these stores visible.
  void reserve(const auto*... nodes) { protected_.add(nodes...); }

  void drain(auto take) {
    core::drain(take);
    expired_.drain(take);
  }

 private:
  void begin_search() {
    unprotect_all();
    leave_quiescence();
  }

  // The paper's `leaveQstate`. All that frees or signals comes before the announcement, where no jump can
  // interrupt it. Each announcement is released and acquired, since a scan may find it in place of the end of
  // our reads.
  void leave_quiescence() {
    this->observe_epoch([this](bag& oldest) { reclaim(oldest); });
    this->scan_incrementally([this](const debra_plus& peer) {
      return this->is_past(peer.announced_.load(acquire)) || suspect_neutralized(peer);
    });
    compiler_fence();
    // Pairs with the scan: unfenced, our first node load could overtake the announcement.
    store_and_fence(this->announced_, this->epoch_);
  }

  void enter_quiescence() {
    this->announce_quiescence();
    compiler_fence();
  }

  // The paper's `RUnprotectAll`.
  void unprotect_all() { protected_.clear(); }

  bool suspect_neutralized(const debra_plus& laggard) {
    if (this->current_.size() < suspect_size_) return false;
    restarter_.neutralize([&laggard](const auto& send) { send(laggard.restarter_); });
    return true;
  }

  void reclaim(bag& oldest) {
    expired_.take_all(oldest);
    const auto peers = this->context_.peers();
    if (expired_.empty() || expired_.size() < scan_size_ * peers.size()) return;
    scanning_.clear();
    for (const debra_plus& peer : peers) peer.protected_.copy_to(scanning_);
    scanning_.seal();
    this->context_.release_if(expired_, [this](retired_node node) { return !scanning_.holds(node); });
    this->context_.template count<"scans">();
  }

  static checkpoint* on_signal(void* owner) {
    auto& self = *static_cast<debra_plus*>(owner);
    const std::uint64_t announcement = self.announced_.load(relaxed);
    if ((announcement & core::quiescent) != 0) return nullptr;
    self.announced_.store(announcement | core::quiescent, release);
    return self.restarter_.restart_point();
  }

  alignas(cache_line) std::size_t suspect_size_;
  std::size_t scan_size_;
  bag expired_;  // past their grace period, but perhaps reserved
  snapshot scanning_;
  detail::signal_restarter<Context> restarter_;
  alignas(cache_line) detail::reserved_nodes<Context::reservations> protected_;
};

}  // namespace smr
