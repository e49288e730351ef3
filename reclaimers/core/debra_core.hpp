// The epochs, limbo bags and incremental scan of DEBRA (Brown: "Reclaiming Memory for Lock-Free Data
// Structures: There has to be a Better Way", figure 4), for the variants that share them.
//
// Why three bags. Say the epoch is e when a node is unlinked. A reader that holds the node announced e at
// most, so the epoch cannot reach e + 2 until that reader is done. The first rotation after the unlink reads
// e or more, and each later one reads a higher epoch, so the third reads at least e + 2.
#pragma once

#include <utility>

#include "common/scheme.hpp"

namespace smr::detail {

template <class Context>
class debra_core : public scheme_base {
 public:
  static constexpr std::array tunables{
      tunable{.name = "check_every",
              .value = 10,
              .meaning = "operations between two reads of another thread's announcement (CHECK_THRESH)"},
      tunable{
          .name = "epoch_ops",
          .value = 100,
          .meaning = "operations that a thread spends in an epoch before it may advance it (INCR_THRESH)"},
  };

  struct shared {
    explicit shared(settings& /*config*/) {}
    // Even, so that an announcement has room for the quiescent bit.
    atomic<std::uint64_t> epoch{0};
  };

  void retire(retired_node node) { current_.push(node); }

  void drain(auto take) {
    for (bag* nodes : {&current_, &previous_, &oldest_}) nodes->drain(take);
  }

 protected:
  static constexpr std::uint64_t quiescent = 1;

  debra_core(Context& context, shared& state)
      : context_(context),
        shared_(state),
        check_every_(context.tunable("check_every")),
        epoch_ops_(context.tunable("epoch_ops")),
        until_check_(check_every_) {}

  // Whether the thread that made this announcement lets our epoch end.
  [[nodiscard]] bool is_past(std::uint64_t announcement) const {
    return (announcement & quiescent) != 0 || announcement == epoch_;
  }

  // The paper's `enterQstate`.
  void announce_quiescence() { announced_.store(epoch_ | quiescent, release); }

  // Catches up with the epoch. If it has changed, `reclaim(bag)` gets the nodes whose grace period is over.
  void observe_epoch(auto reclaim) {
    if (shared_.epoch.load(relaxed) != epoch_) [[unlikely]]
      rotate_and_reclaim(reclaim);
  }

  // Once in a while, asks `has_passed(peer)` of one more thread. Advances the epoch when all have.
  void scan_incrementally(auto has_passed) {
    if (--until_check_ == 0) [[unlikely]]
      check_next(has_passed);
  }

  [[gnu::noinline]] void rotate_and_reclaim(auto reclaim) {
    // The argument above needs this epoch to be read after our unlinks are visible, and those may be plain
    // stores.
    store_load_fence();
    epoch_ = shared_.epoch.load(acquire);  // The end of a reader reaches our free through the scan and this.
    // Pairs with a peer's fence above: we must not find a node that it unlinked before reading an older
    // epoch.
    tso_fence();
    passed_ = 0;
    ops_in_epoch_ = 0;
    until_check_ = check_every_;
    reclaim(oldest_);
    oldest_.swap(previous_);
    previous_.swap(current_);
  }

  [[gnu::noinline]] void check_next(auto has_passed) {
    until_check_ = check_every_;
    ops_in_epoch_ += check_every_;
    const auto peers = context_.peers();
    if (passed_ < peers.size() && has_passed(peers[passed_])) ++passed_;
    if (passed_ < peers.size()) return;
    if (ops_in_epoch_ < epoch_ops_) {
      // Nobody is left to check, so skip to the end of the epoch.
      until_check_ = epoch_ops_ - std::exchange(ops_in_epoch_, epoch_ops_);
      return;
    }
    // Passes on the announcements that `has_passed` acquired, the last of them since our latest fence.
    std::uint64_t expected = epoch_;
    if (shared_.epoch.compare_exchange_strong(expected, epoch_ + 2, release))
      context_.template count<"epochs">();
  }

  Context& context_;
  shared& shared_;
  std::uint64_t check_every_;
  std::uint64_t epoch_ops_;
  std::uint64_t until_check_;
  std::uint64_t epoch_ = 0;  // the last one observed
  std::uint64_t ops_in_epoch_ = 0;
  std::size_t passed_ = 0;  // threads known to let this epoch end
  bag current_;
  bag previous_;
  bag oldest_;
  // Starts quiescent, or a thread that has joined and does nothing would stop reclamation.
  alignas(cache_line) atomic<std::uint64_t> announced_{quiescent};
};

}  // namespace smr::detail
