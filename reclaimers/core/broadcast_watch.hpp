// Learning that another thread has made a whole broadcast (Singh, Brown, Mashtizadeh: "NBR:
// Neutralization Based Reclamation", algorithm 2), for NBR+ and for Publish on Ping.
//
// A broadcast does for a node what the node's own thread would have done by signalling, provided that it
// began after the node was unlinked, and has ended. Each thread has a timestamp, which is odd during its
// broadcasts.
#pragma once

#include <vector>

#include "common/scheme.hpp"

namespace smr::detail {

inline constexpr tunable check_every_tunable{
    .name = "check_every", .value = 256, .meaning = "retires between two looks at the others' timestamps"};

// `watch_of(peer)` gives the broadcast_watch of each of `peers`.
class broadcast_watch {
 public:
  // `broadcast()` starts with a fence, which pairs with that of bookmark(), and returns once its handshake is
  // over. What it has learnt is released to those that acquire the timestamp and free by it.
  void run(auto broadcast) {
    timestamp_.fetch_add(1, relaxed);
    broadcast();
    timestamp_.fetch_add(1, release);
  }

  // Starts to watch on behalf of the nodes that this thread has retired so far.
  void bookmark(const auto& peers, auto watch_of) {
    // A broadcast that starts after the timestamps are read has to find these nodes unlinked.
    store_load_fence();
    awaited_.clear();
    // Without memory it watches fewer threads.
    try_allocating([&] {
      for (const auto& peer : peers) {
        const std::uint64_t timestamp = watch_of(peer).timestamp_.load(relaxed);
        // Rounded up, because a broadcast in progress may have signalled some threads already.
        awaited_.push_back(timestamp + timestamp % 2 + 2);
      }
    });
  }

  [[nodiscard]] bool broadcast_since_bookmark(const auto& peers, auto watch_of) const {
    for (std::size_t id = 0; id < awaited_.size(); ++id) {
      if (watch_of(peers[id]).timestamp_.load(acquire) >= awaited_[id]) return true;
    }
    return false;
  }

 private:
  std::vector<std::uint64_t> awaited_;  // for each thread, the timestamp that frees the bookmarked nodes
  alignas(cache_line) atomic<std::uint64_t> timestamp_{0};
};

}  // namespace smr::detail
