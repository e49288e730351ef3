// Concurrent immediate reference counting over epochs (Jung, Kim, Parkinson, Kang: "Concurrent Immediate
// Reference Counting", PLDI 2024).
//
// A node counts the links to it, and readers leave the count alone. A node whose count reaches zero is
// destroyed after a grace period. Its links are then dropped, which may bring further counts to zero. Those
// nodes have often been out of reach for just as long, and CIRC destroys them at once, so that a whole chain
// of dead nodes goes in one step.
//
// To tell when that is safe, each count carries a stamp of the epoch of its last decrement, and each link one
// of its last write. If neither a child's stamp nor that of the link to it is from the last three epochs, no
// running operation can have reached the child. At zero it is then destroyed too, and otherwise deferred.
//
// Garbage:  unbounded while a thread stalls inside an operation. A thread that is idle keeps the nodes that
//   it has deferred, and the dead nodes that follow them.
// Differs from the paper:  the epochs are those of `debra`, so that the two differ only by the counting. A
//   stamp is a hash of the epoch, where the authors take its four low bits. With those, a thread that has
//   fallen 16 epochs behind a chain never catches up, because the stamps that look recent move on as fast as
//   it does. A dying node does not pass its own stamp on, as that is old by then. Nodes are destroyed between
//   operations and without recursion, so a long chain needs neither a limit on its depth nor new
//   announcements. There are no weak pointers, and so a count needs no bit that says it is destroyed.
#pragma once

#include <algorithm>

#include "common/splitmix.hpp"
#include "reclaimers/core/circ_core.hpp"
#include "reclaimers/core/deferring_epochs.hpp"

namespace smr {

template <class Context>
class circ_ebr : public detail::deferring_epochs<Context>, public detail::circ_core<circ_ebr<Context>> {
  using epochs = detail::deferring_epochs<Context>;

 public:
  static constexpr scheme_traits traits{.counts_references = true};
  static constexpr std::array events{"epochs", "immediate"};

  // The stamp is above the address.
  struct link_word : counted_link {
    using counted_link::counted_link;
    [[nodiscard]] std::uintptr_t load(std::memory_order order) const { return unstamped(word().load(order)); }
  };

  circ_ebr(Context& context, typename epochs::shared& state) : epochs(context, state) {}

  void begin_op() {
    this->enter([this](counted_node& node) { this->try_destroy(node); });
  }

  void end_op(unsigned /*slots_used*/) {
    this->drop_owned_references();
    this->announce_quiescence();
  }

  void on_create(counted_node& node) { this->count_new(node); }

 private:
  friend detail::circ_core<circ_ebr>;

  // A count and a link each keep as many bits of a stamp as they have room for. An old stamp can therefore
  // look recent, which only defers its node.
  static constexpr std::uint32_t in_count = counted_node::unit - 1;
  static constexpr std::uint32_t in_link = (1U << (64 - counted_link::address_bits)) - 1;

  // The stamps of the present epoch and of those before it. A link is stamped before its write, and so can be
  // one epoch behind. Two more make a grace period.
  struct recent_stamps {
    [[nodiscard]] bool include(std::uint32_t stamp, std::uint32_t bits) const {
      return std::ranges::any_of(stamps, [=](std::uint32_t each) { return (each & bits) == stamp; });
    }

    std::uint64_t epoch = 1;  // DEBRA's are even.
    std::array<std::uint32_t, 3> stamps{};
  };

  // The epoch is acquired for the ends of the operations that it has outlasted.
  const recent_stamps& recent() {
    const std::uint64_t epoch = this->shared_.epoch.load(acquire);
    if (epoch != recent_.epoch) [[unlikely]] {
      recent_.epoch = epoch;
      for (std::size_t age = 0; age < recent_.stamps.size(); ++age)
        recent_.stamps[age] = static_cast<std::uint32_t>(detail::splitmix(epoch - 2 * age)());
    }
    return recent_;
  }

  std::uintptr_t stamped(std::uintptr_t word) {
    return word | std::uintptr_t{recent().stamps[0] & in_link} << counted_link::address_bits;
  }

  // It ignores the stamp that is there.
  bool swap(counted_link& target, std::uintptr_t expected, std::uintptr_t desired) {
    for (std::uintptr_t seen = target.load(seq_cst); counted_link::unstamped(seen) == expected;) {
      if (target.word().compare_exchange_strong(seen, stamped(desired), seq_cst)) return true;
    }
    return false;
  }

  // Decrements the count, and stamps it if `was_recently_reachable(stamps)`. A node at zero is deferred if
  // its stamp is recent. Otherwise this returns true, and the caller destroys it.
  bool decrement(counted_node& node, const auto& was_recently_reachable) {
    for (std::uint32_t seen = node.references.load(acquire);;) {
      // The epoch is read after the count, so that no stamp is ahead of it.
      const recent_stamps& now = recent();
      const std::uint32_t stamp = (was_recently_reachable(now) ? now.stamps[0] : seen) & in_count;
      const std::uint32_t count = (seen & ~in_count) - counted_node::unit;
      if (!node.references.compare_exchange_strong(seen, count | stamp, acq_rel, acquire)) continue;
      if (count != 0) return false;
      if (!now.include(stamp, in_count)) return true;
      this->defer(node);
      return false;
    }
  }

  void drop(counted_node& node) {
    // The epoch has to be read once the write that removed the reference is visible. That was a locked
    // instruction.
    tso_fence();
    decrement(node, [](const recent_stamps& /*now*/) { return true; });
  }

  // The paper's immediate recursive destruction.
  void destroy(counted_node& node) {
    node.free_with_links([this](std::uintptr_t word) { return drop_link(word); },
                         [this](retired_node each) { this->context_.release(each); });
  }

  // Returns whether the link's target can be destroyed at once.
  bool drop_link(std::uintptr_t word) {
    const auto stamp = static_cast<std::uint32_t>(word >> counted_link::address_bits);
    const bool is_safe = decrement(*counted_node::target_of(word),
                                   [stamp](const recent_stamps& now) { return now.include(stamp, in_link); });
    if (is_safe) this->context_.template count<"immediate">();
    return is_safe;
  }

  recent_stamps recent_;
};

}  // namespace smr
