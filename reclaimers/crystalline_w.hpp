// Crystalline-W (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and Wait-Free
// Reclamation", PLDI 2024, section 4.2).
//
// Crystalline-LW with a bound on protect(). A reader that the clock keeps outrunning posts a request, and
// every thread serves the open requests before it advances the clock. A batch looks at the reservations only
// once, so a reservation that comes later needs a reference handed over: from the helper to the requester for
// the target of the link, and from the requester to its helpers for the parent, the node that holds the link.
//
// Garbage:  bounded; a stalled thread holds only batches that contain a node born by its era.
// Needs:  a 16-byte CAS. A helper may read a link late, so destroy a structure only while no operation runs
//   in its domain.
// Differs from the paper:  as `crystalline_lw`, and in these ways, for want of which a node is freed in use
//   or leaked. try_retire does not skip an odd list tag, and the requester makes that tag even only once it
//   has its reference. The parent is handed over after a withdrawn request too. The target's header is not
//   read if the link is marked or the parent removed. A helper activates its lists by a swap. The handover
//   guard is 2^32, since four of 2^62 add up to nothing. A thread that leaves pads its batch and publishes
//   it, because others may already hold references to it. A helper takes the tag from the slot, since the
//   result cannot be loaded whole. Without the odd-tag test, the helper's last step is bounded by the batches
//   with a node born by the answer's era, not by the number of threads.
#pragma once

#include "reclaimers/core/crystalline_core.hpp"
#include "reclaimers/core/help_request.hpp"
#include "reclaimers/core/tainted_lists.hpp"

namespace smr {
namespace detail {

// A request with tag t leaves both tags at t + 2. If a helper answers it, they get there in four steps:
//   1. era tag t + 1: batches pass the slot by, which bounds the next step
//   2. list tag t + 1: the old list is detached
//   3. era tag t + 2, with the answer's era: a batch that is retired from now on finds the slot
//   4. list tag t + 2, with a reference if the target was retired before: the helper may let go
// Requester and helper both attempt each step, so that neither waits.
//
// Each step hands protection from one word to the next, so it is released, and acquired by whoever then
// passes a word by. Updates of tags and of `parent_` are seq_cst, because each side changes one of them and
// then reads the other. Counts are acq_rel, because any change may be the last before the free.
struct tagged_reservation {
  tagged_reservation() { list().store(inactive_list, relaxed); }

  atomic<std::uintptr_t>& list() { return tagged_list.first; }
  atomic<std::uint64_t>& era() { return tagged_era.first; }
  [[nodiscard]] bool is_being_handed_over() const { return tagged_era.second.load(acquire) % 2 != 0; }

  tagged_word tagged_list;
  tagged_word tagged_era;
};

}  // namespace detail

template <class Context>
class crystalline_w
    : public detail::crystalline_core<Context, detail::tainted_lists, detail::tagged_reservation, 2> {
  using reservation = detail::tagged_reservation;
  using core = detail::crystalline_core<Context, detail::tainted_lists, reservation, 2>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::wait_free, .validates = true};
  static constexpr std::array tunables = concat(core::tunables, std::array{detail::fast_attempts_tunable});
  static constexpr std::array events =
      concat(core::events, std::array{"slow_paths", "helps", "handovers", "parent_handovers"});

  using header = detail::batch_header;
  using shared = detail::helped_era;

  crystalline_w(Context& context, shared& state)
      : core(context, state), shared_(state), fast_attempts_(context.tunable("fast_attempts")) {}

  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& owner) {
    reservation& held = reservations_[slot];
    std::optional<std::uintptr_t> word = clock_.protect_unless(
        from, held.era().load(relaxed), [this, &held](std::uint64_t era) { return update_era(held, era); },
        [this](std::uint64_t failures) { return failures == fast_attempts_; });
    return word ? *word : slow_path(slot, from, owner);
  }

  // The paper's `alloc_node`.
  void on_create(header& node) {
    const std::uint64_t birth = clock_.birth(context_, [this] {
      detail::help_all(context_, shared_, [this](crystalline_w& peer, unsigned slot) {
        help_thread(peer.reservations_[slot], peer.requests_[slot]);
      });
    });
    node.birth_or_next.store(birth, relaxed);
  }

  void leave() {
    keeps_unpadded_batch_ = !try_allocating([this] {
      while (batch_.size() != 0) {
        batch_.pad();
        this->try_retire();
      }
    });
  }

  // A batch that there was no memory to pad must stay whole, for the seat's next thread.
  void drain(auto take) {
    if (!keeps_unpadded_batch_ || !std::is_same_v<decltype(take), detail::adopter>) core::drain(take);
  }

 private:
  using request = detail::help_request;
  using core::batch_, core::clock_, core::context_, core::let_go, core::reservations_, core::update_era;

  // REFC_PROTECT_HANDOVER: keeps a count from zero while helpers give back references not yet added to it.
  static constexpr std::uint64_t handover_guard = std::uint64_t{1} << 32;

  // get_refs_node, or null if there is no node or it is not retired.
  static header* refs_of(const void* node) {
    if (node == nullptr) return nullptr;
    header& own = detail::header_at(reinterpret_cast<std::uintptr_t>(node));
    const std::uintptr_t blink = own.blink.load(acquire);
    if (blink == 0) return nullptr;
    return (blink & detail::refs_bit) != 0 ? &own : &detail::header_at(blink);
  }

  // The paper's `get_birth_era`. A retired node's may be overwritten, but not before blink is set.
  static std::uint64_t birth_of(const void* node) {
    if (node == nullptr) return 0;
    const std::uint64_t birth = static_cast<const header*>(node)->birth_or_next.load(acquire);
    const header* refs = refs_of(node);
    return refs != nullptr ? refs->birth_or_next.load(acquire) : birth;
  }

  // The target of a link that has been read, or null if it may have been freed before that. It then needs no
  // reference: the structure uses it only after seeing it still linked, when the slot already has its era.
  static const void* live_target(std::uintptr_t word, const link_owner& parent) {
    return (word & mark_bits) != 0 || parent.removal.is_set() ? nullptr : node_of(word);
  }

  // Steps 1 and 2. Returns the old list, or null if the other side has it.
  static std::uintptr_t detach_nodes(reservation& held, std::uint64_t tag) {
    std::uint64_t expected = tag;
    held.tagged_era.second.compare_exchange_strong(expected, tag + 1, seq_cst);
    return detail::replace_if_tagged(held.tagged_list, tag, {0, tag + 1}).value_or(0);
  }

  [[gnu::noinline, gnu::cold]] std::uintptr_t slow_path(unsigned slot, const atomic<std::uintptr_t>& from,
                                                        link_owner parent) {
    rare_path<"slow path">();
    context_.template count<"slow_paths">();
    reservation& held = reservations_[slot];
    const std::uint64_t tag = held.tagged_era.second.load(relaxed);
    shared_.slow_paths.fetch_add(1, seq_cst);
    requests_[slot].open(tag, from, parent, birth_of(parent.node));
    const std::uintptr_t word = converge(held, requests_[slot], tag, from, parent);
    shared_.slow_paths.fetch_sub(1, seq_cst);
    handover_parent(parent.node);
    return word;
  }

  // Keeps trying, until it succeeds or a helper has.
  std::uintptr_t converge(reservation& held, request& asked, std::uint64_t tag,
                          const atomic<std::uintptr_t>& from, const link_owner& parent) {
    for (std::uint64_t reserved = held.era().load(relaxed); asked.is_open();) {
      const std::uintptr_t word = from.load(acquire);
      std::uint64_t era = clock_.now();
      if (era == reserved && asked.withdraw(tag)) {
        held.tagged_list.second.store(tag + 2, release);
        // Pairs with help_thread(): a helper that still sees the old tag is seen by handover_parent().
        store_and_fence(held.tagged_era.second, tag + 2);
        return word;
      }
      rare_path<"slow path tries again">();
      if (held.list().load(relaxed) != 0) {
        const std::uintptr_t list = held.list().exchange(0, seq_cst);
        // If a helper has got as far as step 2, this list may be all that holds the target.
        if (held.tagged_list.second.load(seq_cst) != tag) return accept(held, asked, tag, parent, list);
        let_go(list);
        era = clock_.now();
      }
      // Fails only if a helper has answered.
      detail::tagged_word::value expected{reserved, tag};
      held.tagged_era.compare_exchange(expected, {era, tag});
      tso_fence();  // Pairs with try_retire(): either it sees the era, or our next load sees the unlink.
      reserved = era;
    }
    return accept(held, asked, tag, parent, detach_nodes(held, tag));
  }

  // The requester's steps 3 and 4. Until step 4 the target is held by the helper, the slot or `detached`.
  std::uintptr_t accept(reservation& held, const request& asked, std::uint64_t tag, const link_owner& parent,
                        std::uintptr_t detached) {
    rare_path<"slow path takes a helper's answer">();
    const request::answer found = asked.result();
    held.era().store(found.era, release);
    // Pairs with try_retire(): either it finds the slot, or we find the target retired.
    store_and_fence(held.tagged_era.second, tag + 2);
    header* refs = refs_of(live_target(found.word, parent));
    if (refs != nullptr) refs->count_or_bnext.fetch_add(1, acq_rel);
    // Fenced, or the helper could still replace the list after we have come to rely on it.
    store_and_fence(held.tagged_list.second, tag + 2);
    if (refs != nullptr) {
      rare_path<"requester takes a retired target">();
      let_go(held.list().exchange(detail::tainted_lists::terminal(*refs), acq_rel));
    }
    let_go(detached);
    return found.word;
  }

  // If the parent is not retired yet, its batch will find the helpers' reservations by itself.
  void handover_parent(const void* parent) {
    header* refs = refs_of(parent);
    if (refs == nullptr) return;
    refs->count_or_bnext.fetch_add(handover_guard, acq_rel);
    std::uint64_t handed = 0;
    for (crystalline_w& peer : context_.peers()) {
      const void* expected = parent;
      if (peer.parent_.load(acquire) != parent) continue;
      handed += peer.parent_.compare_exchange_strong(expected, nullptr, seq_cst);
    }
    detail::adjust_count(context_, *refs, handed - handover_guard);
    context_.template count<"parent_handovers">(handed);
  }

  [[gnu::noinline]] void help_thread(reservation& theirs, request& asked) {
    const std::uint64_t tag = theirs.tagged_era.second.load(acquire);
    if (!asked.is_open()) return;
    rare_path<"help">();
    context_.template count<"helps">();
    const request::arguments job = asked.read();
    if (job.parent.node != nullptr) hold_parent(job);
    reservation& own = reservations_[context_.slots_in_use() + 1];
    // While the tag stands the requester holds the parent, and has yet to hand it over.
    while (theirs.tagged_era.second.load(acquire) == tag && asked.is_open()) {
      const std::uint64_t era = update_era(own, clock_.now());
      rare_path<"helper reads the link">();
      const std::uintptr_t word = job.from->load(acquire);
      // Ahead of the offer, so that the requester never counts on a reference that we decide against.
      const void* target = live_target(word, job.parent);
      if (clock_.now() == era && asked.offer(tag, {word, era})) handover_target(theirs, tag, target, era);
    }
    this->clear(own);
    if (job.parent.node != nullptr) release_parent(job.parent.node);
  }

  void hold_parent(const request::arguments& job) {
    reservation& own = reservations_[context_.slots_in_use()];
    this->activate(own);
    own.era().store(job.parent_era, release);
    store_and_fence(parent_, job.parent.node);
  }

  void release_parent(const void* parent) {
    if (parent_.exchange(nullptr, seq_cst) != parent) {
      rare_path<"handover of the parent">();
      detail::drop_reference(context_, *refs_of(parent));
    }
    this->clear(reservations_[context_.slots_in_use()]);
  }

  // The helper's steps 1 to 4.
  void handover_target(reservation& theirs, std::uint64_t tag, const void* target, std::uint64_t era) {
    rare_path<"handover">();
    context_.template count<"handovers">();
    let_go(detach_nodes(theirs, tag));
    detail::replace_if_tagged(theirs.tagged_era, tag + 1, {era, tag + 2});
    tso_fence();  // Pairs with try_retire(): either it finds their slot, or we find the target retired.
    header* refs = refs_of(target);
    if (refs == nullptr) {
      rare_path<"handover without a reference">();
      std::uint64_t expected = tag + 1;
      theirs.tagged_list.second.compare_exchange_strong(expected, tag + 2, seq_cst);
      return;
    }
    rare_path<"handover of a retired target">();
    refs->count_or_bnext.fetch_add(1, acq_rel);
    const std::uintptr_t terminal = detail::tainted_lists::terminal(*refs);
    // Only batches with a node born by `era` can make this repeat, and they run out. If the requester was
    // first it has a reference of its own, and ours goes back.
    let_go(detail::replace_if_tagged(theirs.tagged_list, tag + 1, {terminal, tag + 2}).value_or(terminal));
  }

  shared& shared_;
  std::uint64_t fast_attempts_;
  bool keeps_unpadded_batch_ = false;
  // The parent that this thread uses as a helper. A requester clears it when it hands over a reference.
  alignas(cache_line) atomic<const void*> parent_{nullptr};
  std::array<request, Context::slots> requests_;
};

}  // namespace smr
