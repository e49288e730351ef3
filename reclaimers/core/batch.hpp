// Reference-counted batches (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and Wait-Free
// Reclamation", figures 2 to 6), for Hyaline and Crystalline.
//
// The first node retired into a batch, REFS, holds its count. Each of the others, the SLOT nodes, can hang on
// one reservation's list. The owner of a list lowers the count of every batch on it when it lets go of the
// reservation, and whoever brings a count to zero frees the batch.
#pragma once

#include "common/scheme.hpp"

namespace smr::detail {

// Each of these three words has several meanings in turn. A link along which a node will be freed also
// carries the node's size: see retired_node.
struct batch_header {
  // REFS: the count. SLOT: the next node of the batch.
  atomic<std::uintptr_t> count_or_bnext{0};
  // The birth era. REFS: then the batch's earliest. SLOT: then its reservation, then its list link.
  atomic<std::uintptr_t> birth_or_next{0};
  // Null until the node is retired. REFS: the first SLOT, with refs_bit. SLOT: REFS.
  atomic<std::uintptr_t> blink{0};
};

// RNODE: set in a link that is kept in a REFS node or, on a list, leads to one.
inline constexpr std::uintptr_t refs_bit = 1;

// A reservation's list is this (invptr) while it is inactive, null while it is empty, or else leads to a
// node.
inline constexpr std::uintptr_t inactive_list = UINTPTR_MAX;

inline batch_header& header_at(std::uintptr_t word) {
  return retired_node::from_word(word).header<batch_header>();
}

// Adds to the count of the batch of `refs`, and frees the batch if that makes it zero.
void adjust_count(auto& context, batch_header& refs, std::uint64_t change) {
  if (refs.count_or_bnext.fetch_add(change, acq_rel) + change != 0) return;
  // free_batch. The chain ends at REFS, whose zero count reads as a null link.
  for (std::uintptr_t word = refs.blink.load(relaxed) ^ refs_bit; word != 0;) {
    const auto node = retired_node::from_word(word);
    word = node.header<batch_header>().count_or_bnext.load(relaxed);
    if (node.bytes() != 0) [[likely]] {
      context.release(node);
    } else {
      delete &node.header<batch_header>();  // from batch::pad()
    }
  }
}

void drop_reference(auto& context, batch_header& refs) { adjust_count(context, refs, -std::uint64_t{1}); }

// The lock-free lists of Hyaline and Crystalline-L.
struct cas_lists {
  static constexpr bool leaves_inactive_alone = true;  // Only its owner writes to an inactive list.

  // Lets go of every batch on a list that the caller has swapped out.
  [[gnu::noinline]] static void traverse(auto& context, std::uintptr_t list) {
    while (list != 0) {
      const batch_header& node = header_at(list);
      list = node.birth_or_next.load(relaxed);
      drop_reference(context, header_at(node.blink.load(relaxed)));
    }
  }

  // Pushes a SLOT node on a list, unless it is inactive. Either way it acquires from the owner.
  static bool attach(auto& /*context*/, batch_header& node, atomic<std::uintptr_t>& list) {
    for (std::uintptr_t head = list.load(acquire); head != inactive_list;) {
      node.birth_or_next.store(head, relaxed);
      if (list.compare_exchange_strong(head, reinterpret_cast<std::uintptr_t>(&node), acq_rel)) return true;
    }
    return false;
  }
};

// The batch that a thread is filling.
class batch {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::uint64_t min_birth() const { return refs()->birth_or_next.load(relaxed); }

  // The SLOT nodes run from first() through next() up to, and without, refs().
  [[nodiscard]] batch_header* first() const { return &first_.header<batch_header>(); }
  [[nodiscard]] batch_header* refs() const { return &refs_.header<batch_header>(); }
  static batch_header* next(const batch_header* node) {
    return &header_at(node->count_or_bnext.load(relaxed));
  }

  // Each store to blink pairs with Crystalline-W's slow path, which follows it to the count and the birth.
  void add(retired_node node) {
    auto& header = node.header<batch_header>();
    if (size_++ == 0) {
      refs_ = node;
      header.count_or_bnext.store(count_guard, relaxed);
      header.blink.store(node.word() | refs_bit, release);
    } else {
      const std::uint64_t birth = header.birth_or_next.load(relaxed);
      if (birth < min_birth()) refs()->birth_or_next.store(birth, relaxed);
      header.count_or_bnext.store(first_.word(), relaxed);
      header.blink.store(refs_.word(), release);
    }
    first_ = node;
  }

  // Doubles the batch with dummy SLOT nodes. They have size 0, and no free policy sees them.
  void pad() {
    for (std::size_t missing = size_; missing > 0; --missing) {
      auto* stand_in = new batch_header;
      stand_in->birth_or_next.store(UINT64_MAX, relaxed);
      add({stand_in, 0});
    }
  }

  // Call after the last attach(), with the number of lists that took a node. Starts a new batch.
  void publish(auto& context, std::uint64_t attached) {
    batch_header& counted = *refs();
    counted.blink.store(first_.word() | refs_bit, release);  // As in add().
    *this = batch();
    adjust_count(context, counted, attached - count_guard);
    context.template count<"batches">();
  }

  // Dissolves the batch. A failed try_retire may have overwritten births, so all get the earliest.
  void drain(auto take) {
    if (size_ == 0) return;
    const std::uint64_t earliest = min_birth();
    for (; size_ > 0 && has_room(take); --size_) {
      const retired_node node = first_;
      auto& header = node.header<batch_header>();
      first_ = retired_node::from_word(header.count_or_bnext.load(relaxed));
      header.birth_or_next.store(earliest, relaxed);
      node.bytes() != 0 ? static_cast<void>(take(node)) : delete &header;  // from pad()
    }
    if (size_ == 0) *this = batch();
  }

 private:
  // REFC_PROTECT: keeps the count from zero while nodes are still being attached.
  static constexpr std::uint64_t count_guard = std::uint64_t{1} << 63;

  retired_node first_{nullptr, 0};
  retired_node refs_{nullptr, 0};
  std::size_t size_ = 0;
};

}  // namespace smr::detail
