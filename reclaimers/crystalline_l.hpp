// Crystalline-L (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and Wait-Free
// Reclamation", PLDI 2024, section 3).
//
// Each slot reserves one era and has a list. Retired nodes gather in a batch, which is hung on the list of
// every slot whose era is not older than the batch's earliest birth. Readers count themselves off as they
// move on, and the last one frees the batch. A batch grows until it has a node for each list that needs one.
//
// Garbage:  bounded; a stalled thread holds only batches that contain a node born by its era.
// Differs from the paper:  clear() also forgets the era, or the next protect() in the same era would return
// with its
//   list still inactive. The retire counter is raised before it is tested, which saves a scan that cannot
//   succeed.
#pragma once

#include "reclaimers/core/batch.hpp"
#include "reclaimers/core/era_clock.hpp"

namespace smr {

template <class Context>
class crystalline_l {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables{
      detail::era_every_tunable,
      tunable{
          .name = "scan_every", .value = 120, .meaning = "retires between two calls of try_retire (emptyf)"},
  };
  static constexpr std::array events{"eras", "scans", "batches"};

  using header = detail::batch_header;
  struct shared {
    explicit shared(settings& /*config*/) {}
    atomic<std::uint64_t> era{detail::first_era};
  };

  crystalline_l(Context& context, shared& state)
      : context_(context),
        shared_(state),
        pacer_(context),
        scan_every_(context.tunable("scan_every")),
        until_scan_(scan_every_) {}

  void begin_op() {}

  // clear
  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) {
      reservation& held = reservations_[slot];
      if (held.era.load(relaxed) == 0) continue;  // Not used since the last clear, so already inactive.
      held.era.store(0, release);
      const std::uintptr_t list = held.list.exchange(detail::inactive_list, acq_rel);
      if (list != 0) detail::traverse(context_, list);
    }
  }

  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    reservation& held = reservations_[slot];
    for (std::uint64_t reserved = held.era.load(relaxed);;) {
      const std::uintptr_t word = from.load(acquire);
      const std::uint64_t era = shared_.era.load(acquire);
      if (era == reserved) [[likely]]
        return word;
      reserved = update_era(held, era);
    }
  }

  void protect_new(unsigned slot, const void* /*node*/) {
    const std::uint64_t era = shared_.era.load(acquire);
    if (era != reservations_[slot].era.load(relaxed)) update_era(reservations_[slot], era);
  }

  // alloc_node
  void on_create(header& node) {
    if (pacer_.is_due(context_)) {
      shared_.era.fetch_add(1, seq_cst);
      context_.template count<"eras">();
    }
    node.birth_or_next.store(shared_.era.load(acquire), relaxed);
  }

  void retire(retired_node node) {
    batch_.add(node);
    if (--until_scan_ == 0) [[unlikely]]
      try_retire();
  }

  void drain(auto take) { batch_.drain(take); }

 private:
  struct reservation {
    atomic<std::uintptr_t> list{detail::inactive_list};
    atomic<std::uint64_t> era{0};
  };

  // Lets go of what the old era held, activates the list and reserves the new era.
  std::uint64_t update_era(reservation& held, std::uint64_t era) {
    if (held.list.load(relaxed) != 0) {
      const std::uintptr_t list = held.list.exchange(0, acq_rel);
      if (list != detail::inactive_list) detail::traverse(context_, list);
      era = shared_.era.load(acquire);
    }
    // Pairs with try_retire(): either it sees this era, or our next load sees the unlink.
    store_and_fence(held.era, era);
    return era;
  }

  [[gnu::noinline]] void try_retire() {
    until_scan_ = scan_every_;
    context_.template count<"scans">();
    store_load_fence();
    header* unused = batch_.first();
    for (crystalline_l& peer : context_.peers()) {
      for (reservation& held : peer.reservations_) {
        if (held.list.load(acquire) == detail::inactive_list) continue;
        if (held.era.load(acquire) < batch_.min_birth()) continue;
        if (unused == batch_.refs()) return;  // Too few nodes so far.
        unused->birth_or_next.store(reinterpret_cast<std::uintptr_t>(&held), relaxed);
        unused = detail::batch::next(unused);
      }
    }
    std::uint64_t attached = 0;
    for (header* node = batch_.first(); node != unused; node = detail::batch::next(node)) {
      auto& held = *reinterpret_cast<reservation*>(node->birth_or_next.load(relaxed));
      attached += detail::attach(*node, held.list);
    }
    batch_.publish(context_, attached);
    context_.template count<"batches">();
  }

  Context& context_;
  shared& shared_;
  detail::era_pacer pacer_;
  std::size_t scan_every_;
  std::size_t until_scan_;
  detail::batch batch_;
  alignas(cache_line) std::array<reservation, Context::slots> reservations_;
};

}  // namespace smr
