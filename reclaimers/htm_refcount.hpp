// Reference counting for HTM (Dragojević, Herlihy, Lev, Moir, PODC 2011), in the form of Pirkelbauer, Wilson,
// Ahmed, Milewicz: "Memory Management for Concurrent Data Structures on Hardware Transactional Memory",
// section 5.1.
//
// A transaction can read a link and raise its target's count in one step. Only anchors are counted, and
// whoever leaves a retired node without references frees it. The first transaction of a search has a random
// length, so that threads stop at different nodes.
//
// Garbage:  the number of anchors of all threads.
// Needs:  a structure that reads its nodes only inside transactions.
// Differs from the paper:  the old and new anchors are compared slot by slot, not as sets, so a node that is
//   the predecessor on several levels is counted once for each.
#pragma once

#include "common/scheme.hpp"
#include "common/splitmix.hpp"
#include "common/transactions.hpp"

namespace smr {

template <class Context>
class htm_refcount : public scheme_base {
  using word = atomic<std::uintptr_t>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .needs_transactions = true};

  // Wherever the allocator puts the node, the count shares its cache line with nothing, so that changing it
  // aborts no transaction that is only passing through.
  struct header {
    char before[conflict_line - sizeof(word)];
    // The references, and above them the node's size in bytes once it is retired.
    word count{0};
    char after[conflict_line - sizeof(word)];
  };
  htm_refcount(Context& context, shared& /*state*/, transaction_port& port)
      : context_(context), port_(port), random_(context.id()) {}

  unsigned first_length(unsigned longest) {
    constexpr unsigned shortest = detail::transaction_length::shortest;
    return shortest + static_cast<unsigned>(random_() % (longest - shortest + 1));
  }

  // An anchor that is replaced is still linked, so no node becomes free here.
  void secure(auto& tx, const word* anchors, unsigned from, unsigned to) {
    for (unsigned slot = from; slot < to; ++slot) {
      const std::uintptr_t now = tx.read(anchors[slot]);
      const std::uintptr_t before = tx.read(counted_[slot]);
      if (now == before) continue;
      if (now != 0) tx.write(count_of(now), tx.read(count_of(now)) + 1);
      if (before != 0) tx.write(count_of(before), tx.read(count_of(before)) - 1);
      tx.write(counted_[slot], now);
    }
  }

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) {
      const std::uintptr_t node = counted_[slot].load(relaxed);
      if (node == 0) continue;
      counted_[slot].store(0, relaxed);
      if (add_and_free_if_unused(node, -std::uintptr_t{1})) rare_path<"freed by its last reader">();
    }
  }

  void retire(retired_node node) {
    add_and_free_if_unused(reinterpret_cast<std::uintptr_t>(node.address()), node.bytes() << size_shift);
  }

  // A retired node that is not yet free belongs to the operations that refer to it.
  void drain(auto /*take*/) {}

 private:
  static constexpr unsigned size_shift = 32;

  static word& count_of(std::uintptr_t node) { return reinterpret_cast<header*>(node)->count; }

  bool add_and_free_if_unused(std::uintptr_t node, std::uintptr_t amount) {
    word& count = count_of(node);
    // As in any reference count, the last to let go acquires the reads of the others.
    const std::uintptr_t now =
        port_.intrude(count, [&] { return count.fetch_add(amount, acq_rel); }) + amount;
    const std::size_t bytes = now >> size_shift;
    if (bytes == 0 || now != bytes << size_shift) return false;
    context_.release(retired_node(reinterpret_cast<void*>(node), bytes));
    return true;
  }

  Context& context_;
  transaction_port& port_;
  detail::splitmix random_;
  alignas(cache_line) std::array<word, Context::slots> counted_{};
};

}  // namespace smr
