// An epoch with hazard pointers behind it, for HP-RCU, HP-BRCU and PEBR.
//
// A full batch of retired nodes is stamped with the epoch, and expires two epochs later. The epoch advances
// when no thread announces an older one. So every traversal that could reach an expired node has ended, and
// has published the few nodes that it still needs. A scan of those frees the rest. The schemes differ in what
// they do about a laggard: wait, signal it, or eject it.
#pragma once

#include "common/scheme.hpp"
#include "common/snapshot.hpp"
#include "reclaimers/core/scan_period.hpp"

namespace smr::detail {

constexpr tunable batch_size_tunable(std::uint64_t value) {
  return {.name = "batch_size",
          .value = value,
          .stress_most = 2,
          .meaning = "the fewest retires between two attempts to advance the epoch"};
}

constexpr tunable force_after_tunable(std::uint64_t value) {
  return {.name = "force_after",
          .value = value,
          .most = 1U << 16,
          .stress_most = 2,
          .meaning = "batches in one epoch at which a thread stops waiting for the laggards"};
}

// `Scheme` derives from this class. It has `copy_hazards_to(snapshot&)`, and `overrule_laggards(epoch)`,
// which returns whether the epoch may now advance in spite of them.
template <class Context, class Scheme>
class epoch_batches : public scheme_base {
 public:
  static constexpr std::string_view main_threshold = "batch_size";

  struct shared {
    explicit shared(settings& /*config*/) {}
    atomic<std::uint64_t> epoch{epoch_step};
  };

  void retire(retired_node node) {
    filling_.push(node);
    if (filling_.size() >= batch_size_) [[unlikely]]
      seal_batch();
  }

  void drain(auto take) {
    for (bag* each : {&filling_, &newer_, &older_, &expired_}) each->drain(take);
  }

 protected:
  // An announcement is 0, or an epoch with two low bits for the scheme's own use.
  static constexpr std::uint64_t epoch_step = 4;

  epoch_batches(Context& context, shared& state)
      : context_(context),
        epoch_(state.epoch),
        period_(context, "batch_size"),
        batch_size_(period_.least()) {}

  static bool lags(std::uint64_t announcement, std::uint64_t epoch) {
    return announcement != 0 && announcement < epoch;
  }

  // How many of our batches have the present epoch as their stamp.
  [[nodiscard]] std::size_t batches_waiting() const { return newer_.size() / batch_size_; }

  Context& context_;
  atomic<std::uint64_t>& epoch_;

 private:
  [[gnu::noinline]] void seal_batch() {
    // Pairs with an announcement: a reader that can still reach these nodes has announced their stamp or
    // less.
    store_load_fence();
    const std::size_t survivors = expired_.size();
    // An advance also vouches for the batches of other threads. So the epoch and the announcements are
    // accessed with seq_cst, which puts our reading of them after those threads' fences.
    std::uint64_t epoch = epoch_.load(seq_cst);
    age_to(epoch);
    newer_.take_all(filling_);
    if (!has_laggard(epoch) || static_cast<Scheme*>(this)->overrule_laggards(epoch)) {
      if (epoch_.compare_exchange_strong(epoch, epoch + epoch_step, seq_cst)) {
        epoch += epoch_step;
        context_.template count<"epochs">();
      }
      age_to(epoch);
    }
    if (expired_.size() > survivors) scan();
    batch_size_ = period_.of(context_, context_.slots_in_use());
  }

  [[nodiscard]] bool has_laggard(std::uint64_t epoch) const {
    for (const epoch_batches& peer : context_.peers()) {
      if (lags(peer.announced_.load(seq_cst), epoch)) return true;
    }
    return false;
  }

  void age_to(std::uint64_t epoch) {
    if (epoch == stamp_) return;
    expired_.take_all(older_);
    (epoch == stamp_ + epoch_step ? older_ : expired_).take_all(newer_);
    stamp_ = epoch;
  }

  // Needs no fence: whoever advanced the epoch had seen the hazard pointers of those that it passed.
  void scan() {
    in_use_.clear();
    for (const Scheme& peer : context_.peers()) peer.copy_hazards_to(in_use_);
    in_use_.seal();
    context_.release_if(expired_, [this](retired_node node) { return !in_use_.holds(node); });
    context_.template count<"scans">();
  }

  scan_period period_;
  std::size_t batch_size_;
  bag filling_;
  std::uint64_t stamp_ = 0;
  bag newer_;    // stamped with stamp_
  bag older_;    // stamped one epoch earlier
  bag expired_;  // named by a hazard pointer at the last scan
  snapshot in_use_;

 protected:
  // This comes last, so that it shares its cache line with the scheme's hazard pointers and with nothing
  // private.
  alignas(cache_line) atomic<std::uint64_t> announced_{0};
};

}  // namespace smr::detail
