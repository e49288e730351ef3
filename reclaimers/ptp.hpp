// Pass-the-pointer (Correia, Ramalhete, Felber: "OrcGC: Automatic Lock-Free Memory Reclamation", PPoPP 2021).
//
// Hazard pointers without bags. Each slot has a box for one retired node. A thread that retires a node
// carries it past all slots, in one order, and frees it after the last. At a slot that names the node, it
// leaves it in the box and carries on with whatever was there. The slot's owner empties the box when it
// clears the slot.
//
// Nobody can newly protect a retired node, so a node never has to go back to a slot that it has passed. Each
// node is thus in a box or in the hands of a thread, which is the bound. The price is that every retire reads
// every slot.
//
// Garbage:  one node for each hazard pointer, and one for each thread.
// Differs from the paper:  a fence starts each retire, as an unlink may be a plain store here. A box that is
//   filled just after its owner has left is emptied by whoever adopts or inherits the seat.
#pragma once

#include "reclaimers/hp.hpp"

namespace smr {

template <class Context>
class ptp : public detail::hp_reader<detail::fenced_slots<Context>> {
  using reader = detail::hp_reader<detail::fenced_slots<Context>>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array events{"handovers"};

  ptp(Context& context, scheme_base::shared& /*state*/) : reader(context) {}

  void end_op(unsigned slots_used) {
    reader::end_op(slots_used);
    // A few boxes are all read, since the compiler unrolls a short loop of constant length.
    const unsigned boxes = Context::slots <= 4 ? Context::slots : slots_used;
    std::uintptr_t any = 0;
    for (unsigned slot = 0; slot < boxes; ++slot) any |= boxes_[slot].load(relaxed);
    if (any != 0) [[unlikely]]
      pass_on(boxes);
  }

  void retire(retired_node node) {
    // Pairs with announce(): either we see the hazard pointer, or its reader sees the unlink.
    store_load_fence();
    hand_over_or_free(node, 0);
  }

  void drain(auto take) {
    for (unsigned slot = 0; slot < Context::slots && has_room(take); ++slot) {
      if (const std::uintptr_t word = empty_box(slot)) take(retired_node::from_word(word));
    }
  }

 private:
  std::uintptr_t empty_box(unsigned slot) {
    return boxes_[slot].load(relaxed) != 0 ? boxes_[slot].exchange(0, acquire) : 0;
  }

  // What is in our boxes has passed the seats before ours, and our slots are clear.
  [[gnu::noinline]] void pass_on(unsigned boxes) {
    for (unsigned slot = 0; slot < boxes; ++slot) {
      if (const std::uintptr_t word = empty_box(slot))
        hand_over_or_free(retired_node::from_word(word), this->context_.id() + 1);
    }
  }

  // The paper's `handoverOrDelete`.
  [[gnu::noinline]] void hand_over_or_free(retired_node node, std::size_t first_seat) {
    Context& context = this->context_;
    auto peers = context.peers();
    const unsigned slots = std::min(context.slots_in_use(), Context::slots);
    for (std::size_t seat = first_seat; seat < peers.size(); ++seat) {
      ptp& peer = peers[seat];
      for (unsigned slot = 0; slot < slots; ++slot) {
        // A loop, because the slot may by now name the node that came out of its box.
        while (peer.hazards_[slot].load(acquire) == reinterpret_cast<std::uintptr_t>(node.address())) {
          context.template count<"handovers">();
          node = retired_node::from_word(peer.boxes_[slot].exchange(node.word(), acq_rel));
          if (node.word() == 0) return;
          rare_path<"take a node out of a box">();
          // This node may have been retired since we began, and be held by a thread that has joined since
          // then.
          peers = context.peers();
        }
      }
    }
    context.release(node);
  }

  std::array<atomic<std::uintptr_t>, Context::slots> boxes_{};
};

}  // namespace smr
