// DEBRA with an asymmetric fence (Brown: "Reclaiming Memory for Lock-Free Data Structures: There has to be a
// Better Way", PODC 2015, section 4, with the membarrier system call of Linux).
//
// An operation announces its epoch with a plain store. In exchange, nobody trusts an announcement until some
// thread has called membarrier in the present epoch. An announcement that is still invisible after that
// belongs to an operation that began after it, and so cannot reach what was unlinked in earlier epochs. One
// call serves all threads, and is made by the first that has retired a batch of nodes.
//
// Garbage:  unbounded while a thread stalls inside an operation.
// Needs:  membarrier, or else every operation fences as in `debra`, and the tunable `membarrier` reads 0.
// Differs from the paper:  as `debra` does; and an epoch lasts until some thread has filled a batch.
#pragma once

#include "reclaimers/core/debra_core.hpp"
#include "reclaimers/core/membarrier.hpp"

namespace smr {

template <class Context>
class debra_asym : public detail::debra_core<Context> {
  using core = detail::debra_core<Context>;

 public:
  static constexpr auto tunables =
      concat(core::tunables,
             std::array{
                 tunable{.name = "bag_size",
                         .value = 1024,
                         .least = 0,
                         .stress_most = 1,
                         .per_peer = 1024,
                         .meaning = "limbo bag size at which a thread calls membarrier for the epoch",
                         .alone = 64},
                 detail::switch_tunable(
                     "membarrier", "1 fences once an epoch, with membarrier; 0 fences in every operation"),
             });
  static constexpr std::string_view main_threshold = "bag_size";
  static constexpr std::array events{"epochs", "membarriers"};

  struct shared : detail::with_membarrier<typename core::shared> {
    using detail::with_membarrier<typename core::shared>::with_membarrier;

    // The first epoch that has had no membarrier, plus 1 while a thread is making that call. Epochs are even,
    // and none ends without its call. Off the line of the epoch, which every operation reads.
    alignas(cache_line) atomic<std::uint64_t> unfenced{0};
  };

  debra_asym(Context& context, shared& state)
      : core(context, state),
        unfenced_(state.unfenced),
        bag_size_(context.tunable("bag_size")),
        use_membarrier_(state.use_membarrier) {}

  void begin_op() {
    this->observe_epoch([this](bag& safe) { this->context_.release(safe); });
    this->scan_incrementally([this](const debra_asym& peer) {
      return announcements_are_visible() && this->is_past(peer.announced_.load(acquire));
    });
    if (use_membarrier_) [[likely]] {
      // Releases, since a scan may find this in place of the end of our last operation.
      this->announced_.store(this->epoch_, release);
      compiler_fence();  // Pairs with the membarrier.
    } else {
      store_and_fence(this->announced_, this->epoch_);
    }
  }

  void end_op(unsigned /*slots_used*/) { this->announce_quiescence(); }

 private:
  // Through `unfenced_`, our loads of announcements come after another thread's membarrier.
  bool announcements_are_visible() {
    if (!use_membarrier_) return true;
    std::uint64_t seen = unfenced_.load(acquire);
    if (seen != this->epoch_) return seen == this->epoch_ + 2;
    if (this->current_.size() < bag_size_) return false;
    // Bags fill at much the same time, and every call interrupts every thread.
    if (!unfenced_.compare_exchange_strong(seen, seen + 1, relaxed)) return false;
    membarrier();
    unfenced_.store(this->epoch_ + 2, release);
    this->context_.template count<"membarriers">();
    return true;
  }

  alignas(cache_line) atomic<std::uint64_t>& unfenced_;
  std::size_t bag_size_;
  bool use_membarrier_;
};

}  // namespace smr
