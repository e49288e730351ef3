// Reference-counted batches (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and Wait-Free
// Reclamation", figures 2 to 6), for Hyaline and Crystalline.
//
// The first node retired into a batch, REFS, holds its count. Each of the others, the SLOT nodes, can hang on
// one reservation's list. The owner of a list lowers the count of every batch on it when it lets go of the
// reservation, and whoever brings a count to zero frees the batch.
#pragma once

#include <algorithm>

#include "common/scheme.hpp"

namespace smr::detail {

// Three words, each with several lives. Links that lead to a node's release carry its size: see retired_node.
struct batch_header {
  atomic<std::uintptr_t> count_or_bnext{0};  // REFS: the count. SLOT: the next node of the batch.
  atomic<std::uintptr_t> birth_or_next{
      0};                           // The birth era; in SLOT then its reservation, then its list link.
  atomic<std::uintptr_t> blink{0};  // REFS: the first SLOT. SLOT: REFS.
};

// A reservation's list is this (invptr) while it is inactive, null while it is empty, or else a SLOT's
// address.
inline constexpr std::uintptr_t inactive_list = UINTPTR_MAX;

inline batch_header& header_at(std::uintptr_t word) {
  return retired_node::from_word(word).header<batch_header>();
}

// Adds to the count of the batch of `refs`, and frees the batch if that makes it zero.
void adjust_count(auto& context, batch_header& refs, std::uint64_t change) {
  if (refs.count_or_bnext.fetch_add(change, acq_rel) + change != 0) return;
  // free_batch. The chain ends at REFS, whose zero count reads as a null link.
  for (std::uintptr_t word = refs.blink.load(relaxed); word != 0;) {
    const auto node = retired_node::from_word(word);
    word = node.header<batch_header>().count_or_bnext.load(relaxed);
    context.release(node);
  }
}

// Lets go of every batch on a list that the caller has swapped out.
[[gnu::noinline]] void traverse(auto& context, std::uintptr_t list) {
  while (list != 0) {
    const batch_header& node = header_at(list);
    list = node.birth_or_next.load(relaxed);
    adjust_count(context, header_at(node.blink.load(relaxed)), -std::uint64_t{1});
  }
}

// Pushes a SLOT node on a list unless the list is inactive. Lock-free.
inline bool attach(batch_header& node, atomic<std::uintptr_t>& list) {
  for (std::uintptr_t head = list.load(acquire); head != inactive_list;) {
    node.birth_or_next.store(head, relaxed);
    if (list.compare_exchange_strong(head, reinterpret_cast<std::uintptr_t>(&node), seq_cst)) return true;
  }
  return false;
}

// The batch that a thread is filling.
class batch {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::uint64_t min_birth() const { return min_birth_; }

  // The SLOT nodes run from first() through next() up to, and without, refs().
  [[nodiscard]] batch_header* first() const { return &first_.header<batch_header>(); }
  [[nodiscard]] batch_header* refs() const { return &refs_.header<batch_header>(); }
  static batch_header* next(const batch_header* node) {
    return &header_at(node->count_or_bnext.load(relaxed));
  }

  void add(retired_node node) {
    auto& header = node.header<batch_header>();
    min_birth_ = std::min<std::uint64_t>(min_birth_, header.birth_or_next.load(relaxed));
    if (size_++ == 0) {
      refs_ = node;
      header.count_or_bnext.store(count_guard, relaxed);
    } else {
      header.blink.store(refs_.word(), relaxed);
      header.count_or_bnext.store(first_.word(), relaxed);
    }
    first_ = node;
  }

  // Call after the last attach(), with the number of lists that took a node. Starts a new batch.
  void publish(auto& context, std::uint64_t attached) {
    batch_header& counted = *refs();
    counted.blink.store(first_.word(), relaxed);
    *this = batch();
    adjust_count(context, counted, attached - count_guard);
  }

  // Dissolves the batch. A failed try_retire may have overwritten births, so all get the earliest.
  void drain(auto take) {
    for (retired_node node = first_; size_ > 0; --size_) {
      auto& header = node.header<batch_header>();
      const auto following = retired_node::from_word(header.count_or_bnext.load(relaxed));
      header.birth_or_next.store(min_birth_, relaxed);
      take(node);
      node = following;
    }
    *this = batch();
  }

 private:
  // REFC_PROTECT: keeps the count from zero while nodes are still being attached.
  static constexpr std::uint64_t count_guard = std::uint64_t{1} << 63;

  retired_node first_{nullptr, 0};
  retired_node refs_{nullptr, 0};
  std::size_t size_ = 0;
  std::uint64_t min_birth_ = UINT64_MAX;
};

}  // namespace smr::detail
