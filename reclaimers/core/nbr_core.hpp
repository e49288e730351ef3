// Read phases, reservations and neutralization (Singh, Brown, Mashtizadeh: "NBR: Neutralization Based
// Reclamation", algorithm 1), for NBR and NBR+.
//
// A signal finds a thread in one of three places. In a read phase it jumps back and forgets its pointers. In
// a write phase it holds only what it reserved, and the handshake has made those reservations visible.
// Elsewhere it holds nothing. So once everyone has been signalled, a node unlinked before that is safe unless
// it is reserved.
#pragma once

#include "common/scheme.hpp"
#include "reclaimers/core/reserved_nodes.hpp"
#include "reclaimers/core/signal_restarter.hpp"

namespace smr::detail {

template <class Context>
class nbr_core : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .neutralizes = true};
  static constexpr std::array tunables{
      tunable{.name = "bag_size",
              .value = 32768,
              .stress_most = 6,
              .per_peer = 8192,
              .meaning = "limbo bag size at which a thread neutralizes the others (HiWatermark)",
              // Twice this would overflow jemalloc's thread cache with the nodes of the (a,b)-tree.
              .alone = 64},
      handshake_tunable,
  };
  static constexpr std::string_view main_threshold = "bag_size";
  static constexpr std::array events{"rounds", "signals", "neutralizations"};

  using shared = with_membarrier<>;

  void join() { restarter_.open(on_signal, this); }
  void leave() {
    reserved_.clear();
    restarter_.close();
  }

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    return restarter_.template read_phase<&nbr_core::begin_search, &nbr_core::end_search>(*this, search);
  }

  // The reservations outlast the operation, until the next read phase replaces them. They are few.
  void reserve(const auto*... nodes) { reserved_.add(nodes...); }

 protected:
  nbr_core(Context& context, shared& state)
      : context_(context),
        bag_size_(context.tunable("bag_size")),
        restarter_(context, state.use_membarrier) {}

  // The paper's `signalAll`, followed by the handshake.
  void neutralize_all() {
    restarter_.neutralize([this](const auto& send) {
      for (const nbr_core& peer : context_.peers()) {
        if (&peer != this) send(peer.restarter_);
      }
    });
    context_.template count<"rounds">();
  }

  // The paper's `reclaimFreeable`. Everyone must have been neutralized since these nodes were unlinked.
  void reclaim_unreserved(bag& nodes) {
    in_use_.clear();
    // Our own reservations count too: the write phase that called retire() may still use them.
    for (const nbr_core& peer : context_.peers()) peer.reserved_.copy_to(in_use_);
    in_use_.seal();
    context_.release_if(nodes, [this](retired_node node) { return !in_use_.holds(node); });
  }

  Context& context_;
  std::size_t bag_size_;

 private:
  void begin_search() {
    reserved_.clear();
    set_restartable(true);
  }

  void end_search() { set_restartable(false); }

  // Only this thread's handler reads the flag, and the handshake fences for the scan, so no CAS is needed.
  void set_restartable(bool restartable) {
    compiler_fence();
    restartable_.store(restartable, relaxed);
    compiler_fence();
  }

  static checkpoint* on_signal(void* owner) {
    auto& self = *static_cast<nbr_core*>(owner);
    if (!self.restartable_.load(relaxed)) return nullptr;
    self.restartable_.store(false, relaxed);
    return self.restarter_.restart_point();
  }

  atomic<bool> restartable_{false};
  snapshot in_use_;
  signal_restarter<Context> restarter_;
  alignas(cache_line) reserved_nodes<Context::reservations> reserved_;
};

}  // namespace smr::detail
