// NBR (Singh, Brown, Mashtizadeh: "NBR: Neutralization Based Reclamation", PPoPP 2021, section 4).
//
// Readers announce nothing. A thread with a full bag signals everyone: those in a read phase start it again,
// and those in a write phase keep what they have reserved. All the rest of the bag is then safe.
//
// Garbage:  for each thread, one bag and the reserved nodes.
// Needs:  the signal SIGURG; membarrier, or else it waits for acknowledgements, which is blocking.
// Differs from the paper:  a broadcast ends with a handshake, because a signal that was sent has not yet
//   arrived; that handshake also stands in for the two CASes on `restartable`. The flag is also cleared by
//   the handler and at the end of every read phase. A thread also scans its own reservations. The default bag
//   is the paper's from five threads up, and smaller below, where a broadcast is cheap and a large bag only
//   cools the cache.
#pragma once

#include "reclaimers/core/nbr_core.hpp"

namespace smr {

template <class Context>
class nbr : public detail::nbr_core<Context> {
  using core = detail::nbr_core<Context>;

 public:
  nbr(Context& context, typename core::shared& state) : core(context, state) {}

  void retire(retired_node node) {
    if (limbo_.size() >= this->bag_size_) [[unlikely]]
      run_broadcast();
    limbo_.push(node);
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  [[gnu::noinline]] void run_broadcast() {
    this->neutralize_all();
    this->reclaim_unreserved(limbo_);
  }

  // These stay off the cache line of the reservations, which other threads read.
  alignas(cache_line) bag limbo_;
};

}  // namespace smr
