// What the three Crystalline schemes share (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock-
// and Wait-Free Reclamation", figure 6). crystalline_l.hpp explains the idea.
#pragma once

#include "reclaimers/core/batch.hpp"
#include "reclaimers/core/era_clock.hpp"
#include "reclaimers/core/scan_period.hpp"

namespace smr::detail {

class plain_reservation {
 public:
  atomic<std::uintptr_t>& list() { return list_; }
  atomic<std::uint64_t>& era() { return era_; }
  static bool is_being_handed_over() { return false; }

 private:
  atomic<std::uintptr_t> list_{inactive_list};
  atomic<std::uint64_t> era_{0};
};

// `Lists` attaches and traverses. Each thread has `Extra` reservations after the slots in use.
template <class Context, class Lists, class Reservation = plain_reservation, unsigned Extra = 0>
class crystalline_core : public scheme_base {
 public:
  static constexpr std::array tunables = concat(std::array{era_every_tunable}, scan_period_tunables);
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"eras", "scans", "batches"};

  using header = batch_header;
  using shared = shared_era;

  crystalline_core(Context& context, shared& state)
      : context_(context), clock_(context, state), period_(context), until_scan_(period_.least()) {}

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) {
      // A slot without an era has not been used since it was last cleared.
      if (reservations_[slot].era().load(relaxed) != 0) clear(reservations_[slot]);
    }
  }

  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    Reservation& held = reservations_[slot];
    return clock_.protect(from, held.era().load(relaxed),
                          [this, &held](std::uint64_t era) { return update_era(held, era); });
  }

  void protect_new(unsigned slot, const void* /*node*/) {
    const std::uint64_t era = clock_.now();
    if (era != reservations_[slot].era().load(relaxed)) update_era(reservations_[slot], era);
  }

  // The paper's `alloc_node`.
  void on_create(header& node) { node.birth_or_next.store(clock_.birth(context_), relaxed); }

  void retire(retired_node node) {
    batch_.add(node);
    if (--until_scan_ == 0) [[unlikely]]
      try_retire();
  }

  void drain(auto take) {
    // A failed rollback can leave nodes on a list that its owner has cleared.
    for (Reservation& held : reservations_) clear(held);
    batch_.drain(take);
  }

 protected:
  void let_go(std::uintptr_t list) {
    if (list != 0 && list != inactive_list) Lists::traverse(context_, list);
  }

  void clear(Reservation& held) {
    held.era().store(0, release);
    let_go(held.list().exchange(inactive_list, acq_rel));
  }

  // Makes the list active and empty. It takes a swap even if the list was cleared: see tainted_lists::attach.
  // It releases, for a batch that comes by the list and then frees what an earlier era covered.
  void activate(Reservation& held) { let_go(held.list().exchange(0, acq_rel)); }

  // Lets go of what the old era held, and reserves `era` or a later one.
  std::uint64_t update_era(Reservation& held, std::uint64_t era) {
    const std::uintptr_t list = held.list().load(relaxed);
    if (Lists::leaves_inactive_alone && list == inactive_list) {
      // Pairs with try_retire(): either it finds the list active, and so the era, or we see its unlinks.
      held.era().store(era, relaxed);
      store_and_fence(held.list(), 0);
      return era;
    }
    if (list != 0) {
      activate(held);
      era = clock_.now();
    }
    return publish_era(held.era(), era);
  }

  // Publishes the batch, unless it has too few nodes so far.
  [[gnu::noinline]] void try_retire() {
    until_scan_ = period_.of(context_, context_.slots_in_use());
    context_.template count<"scans">();
    store_load_fence();
    const std::uint64_t min_birth = batch_.min_birth();
    header* unused = batch_.first();
    // Each thread starts at its own lists. If all used the same order, they would catch up with each other
    // and contend for every list in turn.
    const auto peers = context_.peers();
    for (std::size_t step = 0; step < peers.size(); ++step) {
      crystalline_core& peer = peers.after(context_.id(), step);
      for (Reservation& held : std::span(peer.reservations_).first(context_.slots_in_use() + Extra)) {
        if (held.list().load(acquire) == inactive_list) continue;
        if (held.era().load(acquire) < min_birth || held.is_being_handed_over()) continue;
        if (unused == batch_.refs()) return;
        // Whoever finds this in place of the birth also finds blink set.
        unused->birth_or_next.store(reinterpret_cast<std::uintptr_t>(&held), release);
        unused = batch::next(unused);
      }
    }
    std::uint64_t attached = 0;
    for (header* node = batch_.first(); node != unused; node = batch::next(node)) {
      auto& held = *reinterpret_cast<Reservation*>(node->birth_or_next.load(relaxed));
      attached += Lists::attach(context_, *node, held.list());
    }
    batch_.publish(context_, attached);
  }

  Context& context_;
  era_clock clock_;
  scan_period period_;
  std::size_t until_scan_;
  batch batch_;
  alignas(cache_line) std::array<Reservation, Context::slots + Extra> reservations_;
};

}  // namespace smr::detail
