// HP++ (Jung, Lee, Kim, Kang: "Applying Hazard Pointers to More Concurrent Data Structures", SPAA 2023).
//
// Hazard pointers under which a reader may leave a node that has been unlinked, until its remover invalidates
// it. Two things make the target of such a link safe. The nodes of one unlink are all invalidated before any
// is freed. And until then the remover protects the frontier: the nodes that stay, and that the removed ones
// point to. So a search restarts only if it has been overtaken by an invalidation, not whenever it meets a
// deletion.
//
// A reader stores its slot and then tests the flag; a remover sets the flags, runs membarrier, and then drops
// its frontiers. Either the reader sees the flag, or its slot is visible by the time that the frontier is
// gone.
//
// Garbage:  for each thread, `scan_every` nodes and those of one unlink, plus the slots and frontiers of all
//   threads. A thread has at most `invalidate_at` frontier nodes and those of one unlink.
// Needs:  membarrier, or else readers fence for themselves.
// Differs from the paper:  the flag is in the header, since the low bits of a link are taken. By default a
//   thread invalidates only when it scans, so that one membarrier serves both; the authors invalidate four
//   times as often, and keep frontiers until some thread's scan has run one. Thresholds count nodes, not
//   unlinks. Each thread keeps its own retired nodes. A failed protection restarts the search by an
//   exception.
#pragma once

#include <vector>

#include "reclaimers/core/candidate_table.hpp"
#include "reclaimers/core/membarrier.hpp"
#include "reclaimers/core/restarting_slots.hpp"

namespace smr {

template <class Context>
class alignas(cache_line) hp_pp : public scheme_base, public detail::restarting_slots<Context> {
 public:
  static constexpr scheme_traits traits{.bounds_garbage = true,
                                        .progress = progress::lock_free,
                                        .neutralizes = true,
                                        .uses_slots = true,
                                        .needs_frontier = true};
  static constexpr std::array tunables{
      // A scan interrupts every thread, and reads each one's frontiers.
      tunable{.name = "scan_every",
              .value = 24576,
              .per_peer = 1024,
              .meaning = "the fewest retires between two scans"},
      tunable{.name = "invalidate_at",
              .value = 4096,
              .most = 1U << 20,
              .meaning = "frontier nodes at which a thread invalidates without waiting for its next scan"},
      detail::switch_tunable("membarrier",
                             "1 ends an invalidation with membarrier; 0 makes readers fence instead"),
  };
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"invalidations", "scans", "restarts"};

  struct header {
    atomic<bool> invalid{false};
  };
  using shared = detail::with_membarrier<>;

  hp_pp(Context& context, shared& state)
      : frontiers_(context.tunable("invalidate_at") + max_frontier),
        context_(context),
        use_membarrier_(state.use_membarrier),
        invalidate_at_(context.tunable("invalidate_at")),
        scan_every_(context.tunable("scan_every")) {}

  void leave() {
    if (!unlinked_.empty() || frontier_count_.load(relaxed) != 0) invalidate();
  }

  void end_op(unsigned slots_used) {
    this->clear(slots_used);
    if (scan_is_due_) [[unlikely]]
      reclaim();
  }

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    return this->run_restartably(search, [this] { context_.template count<"restarts">(); });
  }

  // The paper's `TryProtect`. A marked link is as good as any, while its owner is valid.
  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& owner) {
    for (std::uintptr_t seen = from.load(relaxed);;) {
      this->set(slot, node_of(seen));
      // Pairs with invalidate(), whose membarrier falls either after the store or before the loads.
      if (!use_membarrier_) [[unlikely]]
        store_load_fence();
      compiler_fence();
      if (owner.node != nullptr && static_cast<const header*>(owner.node)->invalid.load(relaxed)) [[unlikely]]
        this->restart();
      const std::uintptr_t again = from.load(acquire);
      if (again == seen) [[likely]]
        return seen;
      seen = again;
    }
  }

  // The paper's `TryUnlink`. The frontier needs no fence and no validation: if the CAS succeeds, those nodes
  // were still linked, and whoever unlinks one of them later has seen that CAS.
  [[gnu::always_inline]] bool unlink(const auto& frontier, const auto& cas) {
    if (scan_is_due_ || frontier_count_.load(relaxed) >= invalidate_at_) [[unlikely]]
      scan_is_due_ ? reclaim() : invalidate();
    const std::size_t before = frontier_count_.load(relaxed);
    std::size_t count = before;
    // With release, because a scan that finds an older frontier overwritten takes it as dropped, and must
    // then see the invalidation. So does one that finds a lower count, and both are acquired.
    frontier([&](const void* node) {
      frontiers_[count++].store(reinterpret_cast<std::uintptr_t>(node), release);
    });
    frontier_count_.store(count, release);
    if (cas()) return true;
    frontier_count_.store(before, release);
    return false;
  }

  // It never reclaims, as more nodes of the same unlink may follow.
  void retire(retired_node node) {
    if (!unlinked_.try_push(node)) [[unlikely]] {
      // The next invalidation will drop its frontier without knowing of it.
      flag(node);
      scan_is_due_ = true;
      throw no_room_for(node);
    }
    if (++since_scan_ >= scan_every_) [[unlikely]]
      scan_is_due_ = true;
  }

  void drain(auto take) {
    unlinked_.drain(take);
    invalidated_.drain(take);
  }

 private:
  static void flag(retired_node node) { node.header<header>().invalid.store(true, relaxed); }

  // The paper's `DoInvalidation`.
  [[gnu::noinline]] void invalidate() {
    unlinked_.for_each(flag);
    invalidated_.take_all(unlinked_);
    use_membarrier_ ? membarrier() : store_load_fence();
    frontier_count_.store(0, release);
    context_.template count<"invalidations">();
  }

  // The fence of the invalidation is also the one that any scan of hazard pointers needs.
  [[gnu::noinline]] void reclaim() {
    invalidate();
    candidates_.fill_from(invalidated_);
    // All frontiers before any slot, because protection passes from the one to the other.
    for (const hp_pp& peer : context_.peers()) peer.copy_frontiers_to(candidates_);
    for (const hp_pp& peer : context_.peers()) peer.copy_slots_to(candidates_, context_.slots_in_use());
    context_.release_if(invalidated_, [this](retired_node node) { return !candidates_.is_in_use(node); });
    since_scan_ = 0;
    scan_is_due_ = false;
    context_.template count<"scans">();
  }

  void copy_frontiers_to(detail::candidate_table& in_use) const {
    for (const auto& node : std::span(frontiers_).first(frontier_count_.load(acquire)))
      in_use.add(node.load(acquire));
  }

  atomic<std::size_t> frontier_count_{0};
  std::vector<atomic<std::uintptr_t>> frontiers_;
  // These stay off the cache line of the slots, which other threads read.
  alignas(cache_line) Context& context_;
  bool use_membarrier_;
  bool scan_is_due_ = false;
  std::size_t invalidate_at_;
  std::size_t scan_every_;
  std::size_t since_scan_ = 0;
  bag unlinked_;
  bag invalidated_;
  detail::candidate_table candidates_;
};

}  // namespace smr
