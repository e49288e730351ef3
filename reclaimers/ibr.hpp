// Interval-based reclamation, 2GEIBR (Wen, Izraelevitz, Cai, Beadle, Scott: "Interval-Based Memory
// Reclamation", PPoPP 2018).
//
// A thread reserves one interval of eras, from the start of its operation to its latest read of a link. A
// node records the eras of its birth and its retirement, and is freed once that lifetime meets no interval.
//
// Garbage:  bounded while a thread stalls: it holds the nodes that were alive in its interval. An operation
//   that keeps running and never ends widens its interval without limit.
// Differs from the paper:  a scan works on a sorted copy of the intervals, so that it reads each only once.
//   The default frequencies are those of Nikolaev and Ravindran's Crystalline evaluation, but with many
//   threads scans are rarer, unless `scan_growth` is 0.
#pragma once

#include "common/snapshot.hpp"
#include "reclaimers/core/era_limbo.hpp"

namespace smr {

template <class Context>
class ibr {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables = detail::era_limbo_tunables;
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"eras", "scans"};

  using header = detail::lifetime;
  using shared = detail::shared_era;

  ibr(Context& context, shared& state) : context_(context), clock_(context, state), limbo_(context, 1) {}

  // The paper's `start_op`.
  void begin_op() {
    const std::uint64_t era = clock_.now();
    // Pairs with scan(), which may have `lower_` from our last operation, and must not free under that one.
    upper_.store(era, release);
    detail::publish_era(lower_, era);
  }

  // An interval that starts at infinity is empty, wherever it ends.
  void end_op(unsigned /*slots_used*/) { lower_.store(infinity, release); }

  // The paper's `read`.
  std::uintptr_t protect(unsigned /*slot*/, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    return clock_.protect(from, upper_);
  }

  void protect_new(unsigned /*slot*/, const void* /*node*/) { clock_.reserve_now(upper_); }

  void on_create(header& node) { node.birth = clock_.birth(context_); }

  void retire(retired_node node, unlink_order order = unlink_order::unfenced) {
    if (limbo_.add(context_, node, clock_, order)) scan();
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  static constexpr std::uint64_t infinity = UINT64_MAX;

  // The paper's `empty`.
  [[gnu::noinline]] void scan() {
    reserved_.clear();
    for (const ibr& peer : context_.peers()) {
      const std::uint64_t lower = peer.lower_.load(acquire);
      if (lower != infinity) reserved_.add(lower, peer.upper_.load(acquire));
    }
    reserved_.seal();
    limbo_.release_outside(context_, reserved_);
  }

  Context& context_;
  detail::era_clock clock_;
  detail::era_limbo limbo_;
  interval_snapshot reserved_;
  alignas(cache_line) atomic<std::uint64_t> lower_{infinity};
  atomic<std::uint64_t> upper_{0};
};

}  // namespace smr
