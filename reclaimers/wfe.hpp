// Wait-free eras, WFE (Nikolaev, Ravindran: "Universal Wait-Free Memory Reclamation", PPoPP 2020).
//
// Hazard eras with a bound on protect(). A reader that the clock keeps outrunning posts a request, and every
// thread serves the open requests before it advances the clock. A helper has two reservations of its own: one
// for the parent, the node that holds the link, and one for the target, until the requester's slot has it.
//
// Garbage:  bounded; a stalled thread holds the nodes that were alive in the eras of its reservations.
// Needs:  a 16-byte CAS. A helper may read a link late, so destroy a structure only while no operation runs
//   in its domain.
// Differs from the paper:  a scan makes one sorted copy of the eras, in the order in which protection is
//   handed on: helpers' targets, slots, helpers' parents. The printed order ends with the slots, and misses a
//   node that goes through all three meanwhile. One count of slow paths under way then replaces the two
//   counters. A helper takes the tag from the slot, since the result cannot be loaded whole. The default
//   frequencies are those of Nikolaev and Ravindran's Crystalline evaluation, but with many threads scans
//   are rarer, unless `scan_growth` is 0.
#pragma once

#include "reclaimers/core/era_limbo.hpp"
#include "reclaimers/core/help_request.hpp"

namespace smr {

template <class Context>
class wfe : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::wait_free, .validates = true};
  static constexpr std::array tunables =
      concat(detail::era_limbo_tunables, std::array{detail::fast_attempts_tunable});
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"eras", "scans", "slow_paths", "helps", "handovers"};

  using header = detail::lifetime;
  using shared = detail::helped_era;

  wfe(Context& context, shared& state)
      : context_(context),
        shared_(state),
        clock_(context, state),
        fast_attempts_(context.tunable("fast_attempts")),
        limbo_(context, context.slots_in_use()) {}

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) eras_[slot].first.store(0, release);
  }

  // The paper's `get_protected`.
  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& owner) {
    atomic<std::uint64_t>& held = eras_[slot].first;
    std::optional<std::uintptr_t> word = clock_.protect_unless(
        from, held.load(relaxed), [&held](std::uint64_t era) { return detail::publish_era(held, era); },
        [this](std::uint64_t failures) { return failures == fast_attempts_; });
    return word ? *word : slow_path(slot, from, owner);
  }

  void protect_new(unsigned slot, const void* /*node*/) { clock_.reserve_now(eras_[slot].first); }

  // The paper's `alloc_block`.
  void on_create(header& node) {
    node.birth = clock_.birth(context_, [this] {
      detail::help_all(context_, shared_, [this](wfe& peer, unsigned slot) {
        help_thread(peer.eras_[slot], peer.requests_[slot]);
      });
    });
  }

  void retire(retired_node node, unlink_order order = unlink_order::unfenced) {
    if (limbo_.add(context_, node, clock_, order)) scan();
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  using request = detail::help_request;

  [[gnu::noinline, gnu::cold]] std::uintptr_t slow_path(unsigned slot, const atomic<std::uintptr_t>& from,
                                                        link_owner parent) {
    rare_path<"slow path">();
    context_.template count<"slow_paths">();
    detail::tagged_word& held = eras_[slot];
    const std::uint64_t tag = held.second.load(relaxed);
    // Counted with seq_cst for the bound: see help_all().
    shared_.slow_paths.fetch_add(1, seq_cst);
    requests_[slot].open(tag, from, parent,
                         parent.node != nullptr ? static_cast<const header*>(parent.node)->birth : 0);
    const std::uintptr_t word = converge(held, requests_[slot], tag, from);
    // Pairs with help_thread(): a helper that still sees the old tag has reserved the parent before we let
    // go.
    store_and_fence(held.second, tag + 1);
    shared_.slow_paths.fetch_sub(1, seq_cst);
    return word;
  }

  // Keeps trying, until it succeeds or a helper has. Either way `held` then has the era of the word returned.
  std::uintptr_t converge(detail::tagged_word& held, request& asked, std::uint64_t tag,
                          const atomic<std::uintptr_t>& from) {
    for (std::uint64_t reserved = held.first.load(relaxed); asked.is_open();) {
      const std::uintptr_t word = from.load(acquire);
      const std::uint64_t era = clock_.now();
      if (era == reserved && asked.withdraw(tag)) return word;
      rare_path<"slow path tries again">();
      // Fails only if a helper has answered, and must not undo the era that it installed.
      detail::tagged_word::value expected{reserved, tag};
      held.compare_exchange(expected, {era, tag});
      tso_fence();  // Pairs with scan(): either it sees the era, or our next load sees the unlink.
      reserved = era;
    }
    rare_path<"slow path takes a helper's answer">();
    const request::answer found = asked.result();
    held.first.store(found.era, release);
    return found.word;
  }

  // Links are acquired for the sake of their targets. An era is dropped or replaced with a release, and
  // scanned with an acquire, so that the reads under it come before the free.
  [[gnu::noinline]] void help_thread(detail::tagged_word& theirs, request& asked) {
    const std::uint64_t tag = theirs.second.load(acquire);
    if (!asked.is_open()) return;
    rare_path<"help">();
    context_.template count<"helps">();
    const request::arguments job = asked.read();
    detail::publish_era(parent_era_, job.parent_era);
    // While the tag stands the requester holds the parent, so our reservation came in time.
    while (theirs.second.load(acquire) == tag && asked.is_open()) {
      const std::uint64_t era = detail::publish_era(target_era_, clock_.now());
      rare_path<"helper reads the link">();
      const std::uintptr_t word = job.from->load(acquire);
      if (clock_.now() != era || !asked.offer(tag, {word, era})) continue;
      rare_path<"handover">();
      context_.template count<"handovers">();
      // At most two rounds: the requester changes its era once more before it notices the answer.
      detail::replace_if_tagged(theirs, tag, {era, tag + 1});
    }
    target_era_.store(0, release);
    parent_era_.store(0, release);
  }

  // The paper's `cleanup`. Each handover fills its destination before it clears its source, so sources are
  // read first.
  [[gnu::noinline]] void scan() {
    reserved_.clear();
    for (const wfe& peer : context_.peers()) reserved_.add(peer.target_era_.load(acquire));
    for (const wfe& peer : context_.peers()) {
      for (const detail::tagged_word& held : std::span(peer.eras_).first(context_.slots_in_use()))
        reserved_.add(held.first.load(acquire));
    }
    // Ask for the peers anew: a thread that joined during this scan may be helping by now.
    for (const wfe& peer : context_.peers()) reserved_.add(peer.parent_era_.load(acquire));
    reserved_.seal();
    limbo_.release_outside(context_, reserved_);
  }

  Context& context_;
  shared& shared_;
  detail::era_clock clock_;
  std::uint64_t fast_attempts_;
  detail::era_limbo limbo_;
  snapshot reserved_;
  alignas(cache_line) atomic<std::uint64_t> parent_era_{0};
  atomic<std::uint64_t> target_era_{0};
  std::array<detail::tagged_word, Context::slots> eras_{};
  alignas(cache_line) std::array<request, Context::slots> requests_;
};

}  // namespace smr
