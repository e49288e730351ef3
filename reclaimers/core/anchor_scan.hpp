// The reclaiming half of the schemes in which transactions publish their anchors.
//
// A scan need not be atomic. A transaction publishes only nodes that are still linked when it commits, so
// after a node is unlinked it appears in no new slot, and stays in its old ones for as long as it is needed.
#pragma once

#include <algorithm>

#include "common/scheme.hpp"
#include "common/snapshot.hpp"
#include "common/transactions.hpp"

namespace smr::detail {

// `Scheme::copy_anchors(peer, snapshot&)` returns false if it could not read them.
template <class Context, class Scheme>
class anchor_scan : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .needs_transactions = true};
  static constexpr std::array tunables{
      tunable{.name = "scan_every",
              .value = 128,
              .stress_most = 3,
              .meaning = "retires between two scans; the number of threads, if that is more"},
  };
  static constexpr std::string_view main_threshold = "scan_every";

  void retire(retired_node node) { limbo_.push(node); }
  void drain(auto take) { limbo_.drain(take); }

 protected:
  explicit anchor_scan(Context& context)
      : context_(context), scan_every_(context.tunable("scan_every")), scan_at_(scan_every_) {}

  // For the end of an operation, once the thread's own anchors are gone.
  void scan_if_due() {
    if (limbo_.size() >= scan_at_) [[unlikely]]
      scan();
  }

  Context& context_;

 private:
  [[gnu::noinline]] void scan() {
    store_load_fence();  // An anchor that we miss belongs to a transaction that sees our unlinks.
    const auto peers = context_.peers();
    anchors_.clear();
    for (const Scheme& peer : peers) {
      if (static_cast<Scheme*>(this)->copy_anchors(peer, anchors_)) continue;
      scan_at_ = limbo_.size() + 1;
      return;
    }
    anchors_.seal();
    context_.release_if(limbo_, [this](retired_node node) { return !anchors_.holds(node); });
    scan_at_ = limbo_.size() + std::max(scan_every_, peers.size());
    context_.template count<"scans">();
  }

  std::size_t scan_every_;
  std::size_t scan_at_;
  bag limbo_;
  snapshot anchors_;
};

}  // namespace smr::detail
