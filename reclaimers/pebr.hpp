// PEBR (Kang, Jung: "A Marriage of Pointer- and Epoch-Based Reclamation", PLDI 2020).
//
// Epochs whose laggards are ejected. A reader pins the epoch, and also keeps the nodes that it is on in
// slots, with no fence. A thread whose batches pile up ejects those that hold the epoch back: from then on
// they keep only what their slots name. An ejected thread may finish its write phase, but its next protect()
// fails, and the search starts again. The link is never read twice, so a search can cross removed nodes.
//
// Ejecting takes three steps: clear the victim's `pinned` bit, run membarrier, and clear its announcement.
// The victim stores a slot and then tests the bit, so either it sees the ejection or every later scan sees
// the slot.
//
// Garbage:  for each thread, twice `force_after` batches, plus the slots of all threads.
// Needs:  membarrier, or else readers fence for themselves. A long search can be ejected again and again.
// Differs from the paper:  scans read the slots themselves, not Bloom filters of them. A batch is stamped
//   with the global epoch after a fence, so it waits for two epochs, not three, and stays with its thread. A
//   thread ejects once it has filled `force_after` batches in one epoch. A failed protection restarts the
//   search by an exception.
#pragma once

#include "reclaimers/core/epoch_batches.hpp"
#include "reclaimers/core/membarrier.hpp"
#include "reclaimers/core/restarting_slots.hpp"

namespace smr {

template <class Context>
class pebr : public detail::epoch_batches<Context, pebr<Context>>, public detail::restarting_slots<Context> {
  using epochs = detail::epoch_batches<Context, pebr>;

 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .neutralizes = true, .uses_slots = true};
  static constexpr std::array tunables{
      detail::batch_size_tunable(128),
      detail::scan_growth_tunable,
      detail::force_after_tunable(4),
      detail::switch_tunable("membarrier", "1 ejects with membarrier; 0 makes readers fence instead"),
  };
  static constexpr std::array events{"epochs", "scans", "ejections", "restarts"};

  using shared = detail::with_membarrier<typename epochs::shared>;

  pebr(Context& context, shared& state)
      : epochs(context, state),
        pin_bits_(state.use_membarrier ? pinned | unfenced : pinned),
        force_after_(context.tunable("force_after")),
        slots_in_use_(context.slots_in_use()) {}

  void begin_op() { pin(); }

  void end_op(unsigned slots_used) {
    this->clear(slots_used);
    this->announced_.store(0, release);
  }

  [[gnu::always_inline]] auto read_phase(const auto& search) {
    return this->run_restartably(search, [this] {
      this->context_.template count<"restarts">();
      pin();
    });
  }

  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    const std::uintptr_t word = from.load(acquire);
    this->set(slot, node_of(word));
    // Pairs with overrule_laggards(), whose membarrier falls either after the store or before the load.
    compiler_fence();
    if ((this->announced_.load(relaxed) & unfenced) == 0) [[unlikely]]
      restart_if_ejected();
    return word;
  }

 private:
  friend epochs;

  // The low bits of an announcement. An ejection clears both, so one test in protect() finds it, and also
  // finds that there is no membarrier.
  static constexpr std::uint64_t pinned = 1;
  static constexpr std::uint64_t unfenced = 2;

  // It repeats until the epoch has stood still, so nobody starts to work under one that others have left.
  // The epoch is acquired for the unlinks of the batches that it expires.
  void pin() {
    for (std::uint64_t epoch = this->epoch_.load(acquire);;) {
      // Pairs with seal_batch(): unfenced, our first node load could overtake the announcement.
      store_and_fence(this->announced_, epoch | pin_bits_);
      const std::uint64_t again = this->epoch_.load(acquire);
      if (again == epoch) [[likely]]
        return;
      epoch = again;
    }
  }

  [[gnu::always_inline]] void restart_if_ejected() {
    store_load_fence();
    if ((this->announced_.load(relaxed) & pinned) == 0) this->restart();
  }

  bool overrule_laggards(std::uint64_t epoch) {
    if (this->batches_waiting() < force_after_) return false;
    // An ejection that another thread has begun is finished all the same, as that thread may have stalled.
    change_laggards(epoch, ~(pinned | unfenced));
    (pin_bits_ & unfenced) != 0 ? membarrier() : store_load_fence();
    // Anyone who lags now either did so above, or is about to repeat pin().
    this->context_.template count<"ejections">(change_laggards(epoch, 0));
    return true;
  }

  // Keeps only `bits` of each announcement that lags. Returns how many those were.
  std::size_t change_laggards(std::uint64_t epoch, std::uint64_t bits) {
    std::size_t changed = 0;
    for (pebr& peer : this->context_.peers()) {
      for (std::uint64_t seen = peer.announced_.load(seq_cst); epochs::lags(seen, epoch);) {
        if (!peer.announced_.compare_exchange_strong(seen, seen & bits, seq_cst)) continue;
        ++changed;
        break;
      }
    }
    return changed;
  }

  void copy_hazards_to(snapshot& in_use) const { this->copy_slots_to(in_use, slots_in_use_); }

  std::uint64_t pin_bits_;
  std::size_t force_after_;
  // This is a copy for scans, since `context_` shares a cache line with what each retire writes.
  unsigned slots_in_use_;
};

}  // namespace smr
