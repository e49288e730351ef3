// RSBR, restartable-sequence-based reclamation (this project's own: see docs/rsbr.md).
//
// Quiescent states free small batches, with no fence. When a thread that lags lets garbage reach a limit, one
// system call makes the kernel restart every read phase, and all that is not reserved is freed, as in NBR.
//
// Garbage:  for each thread, `limit`, one batch and the reserved nodes; up to 2^`patience` times that limit
//   while a search is starving.
// Needs:  rseq, its membarrier and the signal SIGURG. Without the first two it signals as NBR does.
//
// Why it is safe. A node's stamp s comes from an update of the epoch that follows its unlink. So a search
// that begins after its thread has read s, or more, cannot reach the node. It is freed in one of two ways.
// 1. Every seat announces s or more, or is vacant. An announcement is made between operations, so those that
//    could reach the node are over. A thread that joins unnoticed fences, and so sees the unlink.
// 2. A thread has read s or more and then made a broadcast (common/restart.hpp), and the node is not reserved
//    when that is over. A search that could reach the node has either been abandoned, or ended before the
//    broadcast, with its reservations visible. An abandoned one goes on from a root, or from its waypoint,
//    which is reserved too and is used only if it is still in the structure.
#pragma once

#include <algorithm>
#include <vector>

#include "common/restart.hpp"
#include "common/scheme.hpp"
#include "reclaimers/core/membarrier.hpp"
#include "reclaimers/core/reserved_nodes.hpp"
#include "reclaimers/core/restartable_search.hpp"
#include "reclaimers/core/stamped_queue.hpp"

namespace smr {

template <class Context>
class rsbr : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .neutralizes = true};
  static constexpr std::array tunables{
      tunable{.name = "batch",
              .value = 64,
              .stress_most = 2,
              .meaning = "retires between two stamps, for each whole 16 threads"},
      tunable{.name = "limit",
              .value = 2048,
              .stress_most = 6,
              .per_peer = 768,
              .meaning = "garbage at which a thread restarts the others, for each whole 16 threads"},
      tunable{.name = "tries",
              .value = 3,
              .stress_most = 2,
              .meaning = "restarts without progress after which only a broadcast interrupts a search"},
      tunable{.name = "patience",
              .value = 8,
              .least = 0,
              .most = 20,
              .stress_most = 1,
              .meaning = "how often a search that still starves may double everyone's limit"},
      detail::switch_tunable("rseq", "1 restarts readers through rseq; 0 signals them"),
      detail::handshake_tunable,
  };
  static constexpr std::string_view main_threshold = "limit";
  static constexpr std::array events{"epochs",  "rounds",          "piggybacks",
                                     "signals", "neutralizations", "exposures"};

  struct shared {
    explicit shared(settings& config) : restarts(config) {}
    atomic<std::uint64_t> epoch{0};
    // the stamp that was taken before the latest broadcast
    alignas(cache_line) atomic<std::uint64_t> last_broadcast{0};
    restart_group restarts;
  };

  rsbr(Context& context, shared& state)
      : context_(context),
        shared_(state),
        batch_(context.tunable("batch")),
        limit_(context.tunable("limit")),
        tries_(context.tunable("tries")),
        patience_(context.tunable("patience")),
        until_stamp_(batch_),
        broadcast_(state.restarts),
        port_(state.restarts) {}

  void join() {
    port_.open();
    // Pairs with oldest_announcement(): either it sees that we are here, or we see its unlinks.
    store_and_fence(announced_, shared_.epoch.load(relaxed));
  }

  void leave() {
    drop_reservations();
    announced_.store(vacant, release);
    port_.close();
  }

  // Later loads may overtake the store: until it is visible, the announcement that it replaces covers more.
  void begin_op() { announced_.store(shared_.epoch.load(acquire), release); }

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    waypoint_.store(nullptr, release);
    return detail::repeat_until_finished<&rsbr::begin_search, &rsbr::end_search>(
        *this,
        search, [this](const auto& attempt) __attribute__((always_inline)) { return port_.attempt(attempt); },
        [this] { on_restart(); }, [this] { reset_restart_state(); });
  }

  // The reservations outlast the operation, until the next read phase replaces them. They are few.
  void reserve(const auto*... nodes) { reserved_.add(nodes...); }

  // One store is cheaper than counting hops.
  bool waypoint(const void* node, unsigned& /*hops*/) {
    waypoint_.store(node, release);
    return false;
  }
  void* last_waypoint() { return const_cast<void*>(waypoint_.load(relaxed)); }

  void call_out(const auto& code) { port_.call_out(code); }
  void end_read_phase() {
    port_.leave();
    reset_restart_state();
  }

  void retire(retired_node node) {
    limbo_.push(node);
    if (--until_stamp_ == 0) [[unlikely]]
      stamp_and_reclaim();
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  static constexpr std::uint64_t vacant = UINT64_MAX;

  // How the current read phase has fared.
  struct restart_state {
    std::uint64_t without_progress = 0;
    const void* last_waypoint_seen = nullptr;
  };

  void begin_search() {
    reserved_.clear();
    port_.enter();
  }

  void end_search() { port_.leave(); }

  // A restart has made no progress if the waypoint has not moved. After `tries` of those in a row the thread
  // switches to signals, so that preemptions no longer restart it. Each further one asks the other threads to
  // wait twice as long before a broadcast.
  [[gnu::noinline]] void on_restart() {
    port_.recover();
    context_.template count<"neutralizations">();
    const void* before = std::exchange(restart_state_.last_waypoint_seen, last_waypoint());
    const std::uint64_t without_progress = restart_state_.without_progress =
        restart_state_.last_waypoint_seen == before ? restart_state_.without_progress + 1 : 0;
    if (without_progress >= tries_ && !port_.uses_signals()) {
      port_.use_signals();
      context_.template count<"exposures">();
    }
    if (without_progress > tries_) doublings_.store(std::min(without_progress - tries_, patience_), relaxed);
  }

  [[gnu::noinline]] void reset_restart_state() {
    restart_state_ = {};
    doublings_.store(0, relaxed);
    port_.use_rseq();
  }

  void drop_reservations() {
    reserved_.clear();
    waypoint_.store(nullptr, release);
  }

  // A stamp costs each other thread a cache miss, and so does a scan, so both get rarer as threads are added.
  [[gnu::noinline]] void stamp_and_reclaim() {
    const std::size_t scale = std::max<std::size_t>(1, context_.peers().size() / 16);
    until_stamp_ = batch_ * scale;
    // Releases our unlinks, and acquires those of earlier stamps, for which a broadcast of ours will vouch
    // too.
    const std::uint64_t stamp = shared_.epoch.fetch_add(1, acq_rel) + 1;
    context_.template count<"epochs">();
    limbo_.stamp(stamp);
    limbo_.release_up_to(oldest_announcement(), context_, [](retired_node /*node*/) { return true; });
    if (const std::uint64_t last_broadcast = shared_.last_broadcast.load(acquire);
        last_broadcast >= limbo_.oldest_stamp()) {
      release_unreserved(last_broadcast);
      context_.template count<"piggybacks">();
    }
    if (limbo_.size() >= limit_ * scale && limbo_.size() >= (limit_ * scale) << most_doublings())
      run_broadcast(stamp);
  }

  // Returns the oldest announced epoch, but stops early at one that is older than all our batches.
  std::uint64_t oldest_announcement() {
    tso_fence();  // Pairs with join().
    const auto peers = context_.peers();
    std::uint64_t oldest = vacant;
    // Starts at the thread that last held us up.
    for (std::size_t left = peers.size(); left != 0; --left) {
      oldest = std::min(oldest, peers[laggard_].announced_.load(acquire));
      if (oldest < limbo_.oldest_stamp()) break;
      if (++laggard_ == peers.size()) laggard_ = 0;
    }
    return oldest;
  }

  [[nodiscard]] std::uint64_t most_doublings() const {
    std::uint64_t most = 0;
    for (const rsbr& peer : context_.peers()) most = std::max(most, peer.doublings_.load(relaxed));
    return most;
  }

  void run_broadcast(std::uint64_t stamp) {
    broadcast_.run(context_, [](const rsbr& peer) -> const restart_port& { return peer.port_; });
    context_.template count<"rounds">();
    context_.template count<"signals">(broadcast_.signals());
    // This may replace a later stamp, which only costs somebody a broadcast of their own. It releases the
    // acknowledgements of a broadcast that has had no membarrier.
    shared_.last_broadcast.store(stamp, release);
    release_unreserved(stamp);
  }

  // Our own reservations count too: the write phase that called retire() may still use them.
  void release_unreserved(std::uint64_t stamp) {
    in_use_.clear();
    for (const rsbr& peer : context_.peers()) {
      in_use_.add(reinterpret_cast<std::uintptr_t>(peer.waypoint_.load(acquire)));
      peer.reserved_.copy_to(in_use_);
    }
    in_use_.seal();
    limbo_.release_up_to(stamp, context_, [this](retired_node node) { return !in_use_.holds(node); });
  }

  Context& context_;
  shared& shared_;
  std::size_t batch_;
  std::size_t limit_;
  std::uint64_t tries_;
  std::uint64_t patience_;
  std::size_t until_stamp_;
  std::size_t laggard_ = 0;
  restart_state restart_state_;
  detail::stamped_queue limbo_;
  snapshot in_use_;
  restart_round broadcast_;
  restart_port port_;
  // Other threads read these two at each stamp.
  alignas(cache_line) atomic<std::uint64_t> announced_{vacant};
  atomic<std::uint64_t> doublings_{0};
  // Read only after a broadcast. Every store releases, as a scan that sees it may free the node that was
  // here.
  alignas(cache_line) atomic<const void*> waypoint_{nullptr};
  detail::reserved_nodes<Context::reservations> reserved_;
};

}  // namespace smr
