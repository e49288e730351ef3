// Classic epoch-based reclamation (Fraser: "Practical Lock-Freedom", 2004), as described by Brown:
// "Reclaiming Memory for Lock-Free Data Structures: There has to be a Better Way", PODC 2015, section 3.
//
// Each operation announces the global epoch and reads everyone's announcement. If all are up to date it
// advances the epoch, and frees the oldest of three limbo bags, which all threads share. A node that was
// unlinked by epoch e can be held only by threads that announced e or less, and they keep the epoch below
// e + 2. DEBRA removes the three costs: the full scan, the shared bags, and waiting for idle threads.
//
// Garbage:  unbounded while a thread stalls, or is idle between two operations.
// Differs from the paper:  a thread counts only from its first operation until it leaves, or the first exit
//   would stop the epoch. A fence follows a new announcement, and another precedes the choice of a bag.
#pragma once

#include "common/scheme.hpp"

namespace smr {

template <class Context>
class ebr : public scheme_base {
 public:
  static constexpr std::array events{"epochs"};

  struct header {
    std::uintptr_t next_in_bag = 0;
  };
  struct shared {
    atomic<std::uintptr_t>& bag_of(std::uint64_t retire_epoch) { return bags[retire_epoch % bags.size()]; }

    atomic<std::uint64_t> epoch{1};
    alignas(cache_line) std::array<atomic<std::uintptr_t>, 3> bags{};  // stacks of retired_node words
  };

  ebr(Context& context, shared& state) : context_(context), shared_(state) {}

  void leave() { announced_.store(absent, release); }

  void begin_op() {
    const std::uint64_t epoch = shared_.epoch.load(relaxed);
    // Pairs with all_announced(): a newcomer's first node load must not overtake its announcement.
    if (announced_.load(relaxed) != epoch) store_and_fence(announced_, epoch);
    if (all_announced(epoch)) advance(epoch);
  }

  void retire(retired_node node) {
    // The epoch that names the bag has to be read once the unlink is visible. It is acquired from advance(),
    // so that our push comes after the bag was last emptied.
    store_load_fence();
    atomic<std::uintptr_t>& top = shared_.bag_of(shared_.epoch.load(acquire));
    std::uintptr_t next = top.load(relaxed);
    do {
      node.header<header>().next_in_bag = next;
    } while (!top.compare_exchange_strong(next, node.word(), release));
  }

  // The bags belong to no seat, so they are given up only when nobody is left to free them.
  void drain(auto take) {
    if (!all_announced(absent)) return;
    for (auto& top : shared_.bags) empty_bag(top, take);
  }

 private:
  static constexpr std::uint64_t absent = UINT64_MAX;

  [[nodiscard]] bool all_announced(std::uint64_t epoch) const {
    for (const ebr& peer : context_.peers()) {
      const std::uint64_t announced = peer.announced_.load(acquire);
      if (announced != epoch && announced != absent) return false;
    }
    return true;
  }

  // Our announcement holds the epoch at `epoch + 1`, so the bag is not reused before we have emptied it.
  void advance(std::uint64_t epoch) {
    if (!shared_.epoch.compare_exchange_strong(epoch, epoch + 1, release)) return;
    context_.template count<"epochs">();
    empty_bag(shared_.bag_of(epoch - 1), [this](retired_node node) { context_.release(node); });
  }

  // Acquires from retire(), for drain(): a newcomer may push with no later announcement to order it.
  static void empty_bag(atomic<std::uintptr_t>& top, auto take) {
    if (top.load(relaxed) == 0) return;
    for (std::uintptr_t word = top.exchange(0, acquire); word != 0;) {
      const auto node = retired_node::from_word(word);
      word = node.header<header>().next_in_bag;
      take(node);
    }
  }

  Context& context_;
  shared& shared_;
  alignas(cache_line) atomic<std::uint64_t> announced_{absent};
};

}  // namespace smr
