// An epoch reservation for each thread and a retire epoch for each node (Wen, Izraelevitz, Cai, Beadle,
// Scott: "Interval-Based Memory Reclamation"), for RCU, QSBR and EpochPOP.
//
// The epoch advances with allocation, and waits for nobody. A thread that holds a node read the epoch before
// the node was unlinked, and so reserves its retire epoch or an earlier one. A node that was retired before
// the oldest reservation is therefore safe.
#pragma once

#include <algorithm>
#include <deque>

#include "common/scheme.hpp"
#include "reclaimers/core/pacer.hpp"
#include "reclaimers/core/scan_period.hpp"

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
    if (!try_allocating([&] { limbo_.emplace_back(node, shared_.epoch.load(relaxed)); }))
      throw no_room_for(node);
    if (--until_scan_ == 0) [[unlikely]]
      scan();
  }

  void drain(auto take) {
    for (; !limbo_.empty() && has_room(take); limbo_.pop_front()) take(limbo_.front().node);
  }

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
  void release_if(auto safe, std::size_t recent) {
    const auto older = limbo_.end() - static_cast<std::ptrdiff_t>(recent);
    const auto release_if_safe = [&](const stamped& each) {
      if (!safe(each.node)) return false;
      context_.release(each.node);
      return true;
    };
    limbo_.erase(std::remove_if(limbo_.begin(), older, release_if_safe), older);
  }

 private:
  static constexpr std::uint64_t nothing_reserved = UINT64_MAX;

  struct stamped {
    // An entry is constructed in place, because a copy would load both words at once and have to wait for
    // their two stores.
    stamped(retired_node retired, std::uint64_t epoch) : node(retired), retire_epoch(epoch) {}
    retired_node node;
    std::uint64_t retire_epoch;
  };

  // The paper's `empty`.
  [[gnu::noinline]] void scan() {
    until_scan_ = period_.of(context_, 1);
    std::uint64_t oldest = nothing_reserved;
    for (const retire_epochs& peer : context_.peers())
      oldest = std::min(oldest, peer.reserved_.load(acquire));
    for (; !limbo_.empty() && limbo_.front().retire_epoch < oldest; limbo_.pop_front())
      context_.release(limbo_.front().node);
    context_.template count<"scans">();
  }

  Context& context_;
  shared& shared_;
  pacer pacer_;
  scan_period period_;
  std::size_t until_scan_;
  // In order of epochs, so that a scan stops at the first node that it has to keep.
  std::deque<stamped> limbo_;
  alignas(cache_line) atomic<std::uint64_t> reserved_{nothing_reserved};
};

}  // namespace smr::detail
