// What Hyaline-1 and Hyaline-1S share (Nikolaev, Ravindran: "A Family of Fast and Memory Efficient Lock- and
// Wait-Free Reclamation", figure 4). hyaline1.hpp explains the idea.
#pragma once

#include "reclaimers/core/batch.hpp"

namespace smr::detail {

// The scheme that derives from this says by `may_hold(min_birth)` whether its thread, if active, needs a
// batch.
template <class Context>
class hyaline_core : public scheme_base {
 public:
  static constexpr std::array tunables{
      tunable{.name = "min_batch",
              .value = 64,
              .meaning = "the fewest nodes in a batch, which also needs one more than there are threads"},
  };
  static constexpr std::string_view main_threshold = "min_batch";
  static constexpr std::array events{"batches"};

  using header = batch_header;

  explicit hyaline_core(Context& context) : context_(context), min_batch_(context.tunable("min_batch")) {}

  // The paper's `activate`. Pairs with try_publish(): either it sees the list active, or our loads see the
  // unlinks.
  void begin_op() { store_and_fence(list_, 0); }

  // The paper's `clear`.
  void end_op(unsigned /*slots_used*/) {
    const std::uintptr_t list = list_.exchange(inactive_list, acq_rel);
    if (list != 0) cas_lists::traverse(context_, list);
  }

  void retire(retired_node node) {
    batch_.add(node);
    if (batch_.size() >= min_batch_ && batch_.size() > context_.peers().size()) [[unlikely]]
      try_publish();
  }

  void drain(auto take) { batch_.drain(take); }

 protected:
  Context& context_;

 private:
  [[gnu::noinline]] void try_publish() {
    store_load_fence();
    const auto peers = context_.peers();
    if (batch_.size() <= peers.size()) return;  // A thread has just joined.
    const std::uint64_t min_birth = batch_.min_birth();
    std::uint64_t attached = 0;
    header* unused = batch_.first();
    // Each thread starts at its own list. If all used the same order, they would catch up with each other and
    // contend for every list in turn.
    for (std::size_t step = 0; step < peers.size(); ++step) {
      auto& peer = peers.after(context_.id(), step);
      if (!peer.may_hold(min_birth) || !cas_lists::attach(context_, *unused, peer.list_)) continue;
      ++attached;
      unused = batch::next(unused);
    }
    batch_.publish(context_, attached);
  }

  std::size_t min_batch_;
  batch batch_;
  alignas(cache_line) atomic<std::uintptr_t> list_{inactive_list};
};

}  // namespace smr::detail
