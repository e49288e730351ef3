// An epoch reservation for each thread and a retire epoch for each node (Wen, Izraelevitz, Cai, Beadle,
// Scott: "Interval-Based Memory Reclamation"), for RCU, QSBR and EpochPOP.
//
// The epoch advances with allocation, and waits for nobody. A thread that holds a node read the epoch before
// the node was unlinked, and so reserves its retire epoch or an earlier one. A node that was retired before
// the oldest reservation is therefore safe.
#pragma once

#include <algorithm>

#include "common/scheme.hpp"
#include "reclaimers/core/pacer.hpp"
#include "reclaimers/core/scan_period.hpp"
#include "reclaimers/core/stamped_queue.hpp"

namespace smr::detail {

template <class Context>
class retire_epochs : public scheme_base {
 public:
  static constexpr std::array tunables = concat(
      std::array{tunable{
          .name = "epoch_every",
          .value = 110,
          .least = 0,
          .stress_most = 1,
          .meaning = "a thread advances the epoch after this many allocations for each thread (epochf)"}},
      scan_period_tunables);
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"epochs", "scans"};

  struct shared {
    explicit shared(settings& /*config*/) {}
    atomic<std::uint64_t> epoch{0};  // Relaxed: retirers fence before they read it, and readers after.
  };

  void on_create(header& /*node*/) {
    if (pacer_.is_due(context_)) {
      shared_.epoch.fetch_add(1, relaxed);
      context_.template count<"epochs">();
    }
  }

  void retire(retired_node node, unlink_order order = unlink_order::unfenced) {
    // The retire epoch, and the reservations, have to be read once the unlink is visible.
    if (order == unlink_order::unfenced) store_load_fence();
    limbo_.push(node);
    limbo_.stamp(shared_.epoch.load(relaxed));
    if (--until_scan_ == 0) [[unlikely]]
      scan();
  }

  void drain(auto take) { limbo_.drain(take); }

 protected:
  retire_epochs(Context& context, shared& state)
      : context_(context),
        shared_(state),
        pacer_(context, context.tunable("epoch_every")),
        period_(context),
        until_scan_(period_.least()) {}

  // Pairs with scan(): either it sees the reservation, or our next load sees the unlink.
  void reserve_epoch() { store_and_fence(reserved_, shared_.epoch.load(relaxed)); }

  // Later loads may overtake the store: until it is visible, the reservation that it replaces covers more.
  void renew_reservation() {
    const std::uint64_t epoch = shared_.epoch.load(relaxed);
    if (reserved_.load(relaxed) == epoch) return;
    tso_fence();  // Pairs with retire(): we must not find a node that was stamped with an earlier epoch.
    reserved_.store(epoch, release);  // Implied by the fence, which ThreadSanitizer would not see.
  }

  void drop_reservation() { reserved_.store(nothing_reserved, release); }

  [[nodiscard]] const auto& limbo() const { return limbo_; }

  // Frees the nodes for which `safe(node)` holds, whatever their epochs, apart from the `recent` newest.
  void release_if(auto safe, std::size_t recent) { limbo_.release_if(recent, context_, safe); }

 private:
  static constexpr std::uint64_t nothing_reserved = UINT64_MAX;

  // The paper's `empty`.
  [[gnu::noinline]] void scan() {
    until_scan_ = period_.of(context_, 1);
    std::uint64_t oldest = nothing_reserved;
    for (const retire_epochs& peer : context_.peers())
      oldest = std::min(oldest, peer.reserved_.load(acquire));
    if (oldest > 0) limbo_.release_up_to(oldest - 1, context_, [](retired_node /*node*/) { return true; });
    context_.template count<"scans">();
  }

  Context& context_;
  shared& shared_;
  pacer pacer_;
  scan_period period_;
  std::size_t until_scan_;
  stamped_queue limbo_;  // A node's stamp is its retire epoch.
  alignas(cache_line) atomic<std::uint64_t> reserved_{nothing_reserved};
};

}  // namespace smr::detail
