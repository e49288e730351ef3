// How a reader that the clock keeps outrunning asks for help (Nikolaev, Ravindran: "Universal Wait-Free
// Memory Reclamation", PPoPP 2020), for WFE and Crystalline-W.
//
// Whoever is about to advance the clock first reads the link for every open request. So while a request is
// open, each thread can advance the clock at most once, and the loops on both sides end.
#pragma once

#include <algorithm>

#include "reclaimers/core/era_clock.hpp"

namespace smr::detail {

inline constexpr tunable fast_attempts_tunable{
    .name = "fast_attempts",
    .value = 16,
    .stress_most = 2,
    .meaning = "failed attempts before protect takes the slow path (MAX_TRIES)"};

struct helped_era : shared_era {
  using shared_era::shared_era;
  alignas(cache_line) atomic<std::uint64_t> slow_paths{0};  // the number that are in progress
};

// A value, and in `second` a tag. The tag of a slot moves on with each of its requests, so that a late helper
// can change nothing.
using tagged_word = atomic_pair<std::uint64_t>;

// Sets value and tag, unless the tag has left `tag`. Returns the value that it replaced.
inline std::optional<std::uint64_t> replace_if_tagged(tagged_word& word, std::uint64_t tag,
                                                      tagged_word::value desired) {
  for (tagged_word::value seen{word.first.load(relaxed), tag}; seen.second == tag;) {
    if (word.compare_exchange(seen, desired)) return seen.first;
  }
  return std::nullopt;
}

// The `state` of one slot. Its parts are released and acquired as in a sequence lock: a helper that reads a
// part of a later request then sees that the tag has moved. The result passes on the helper's reservation
// likewise.
class help_request {
 public:
  struct arguments {
    const atomic<std::uintptr_t>* from;
    link_owner parent;
    std::uint64_t parent_era;  // one that protects the parent
  };
  struct answer {
    std::uintptr_t word;
    std::uint64_t era;
  };

  void open(std::uint64_t tag, const atomic<std::uintptr_t>& from, const link_owner& parent,
            std::uint64_t parent_birth) {
    from_.store(&from, release);
    parent_.store(parent.node, release);
    removal_word_.store(parent.removal.word, release);
    removal_bits_.store(parent.removal.bits, release);
    // A node that is older than every era can be retired all the same, and 0 would reserve nothing.
    parent_era_.store(parent.node != nullptr ? std::max(parent_birth, first_era) : 0, release);
    result_.second.store(tag, release);
    // The fence serves the wait-free bound: a thread that advances the clock unseen by us from here on finds
    // the request.
    store_and_fence(result_.first, pending);
  }

  [[nodiscard]] bool is_open() const { return result_.first.load(acquire) == pending; }

  // The parts may belong to different requests, unless the slot has the same tag before is_open() and after
  // this. The tag in the result is no substitute: read on its own, it can be the era of an answer.
  [[nodiscard]] arguments read() const {
    return {.from = from_.load(acquire),
            .parent = {parent_.load(acquire), {removal_word_.load(acquire), removal_bits_.load(acquire)}},
            .parent_era = parent_era_.load(acquire)};
  }

  // Of the requester's withdraw() and the helpers' offer(), exactly one succeeds.
  bool withdraw(std::uint64_t tag) { return offer(tag, {0, 0}); }
  bool offer(std::uint64_t tag, answer found) {
    tagged_word::value expected{pending, tag};
    return result_.compare_exchange(expected, {found.word, found.era});
  }

  // For the requester, once a helper has closed the request.
  [[nodiscard]] answer result() const { return {result_.first.load(acquire), result_.second.load(acquire)}; }

 private:
  static constexpr std::uint64_t pending = UINT64_MAX;  // invptr

  tagged_word result_;
  atomic<const atomic<std::uintptr_t>*> from_{nullptr};
  atomic<const void*> parent_{nullptr};
  atomic<const atomic<std::uint32_t>*> removal_word_{nullptr};
  atomic<std::uint32_t> removal_bits_{0};
  atomic<std::uint64_t> parent_era_{0};
};

// The first half of increment_era: `help_thread(peer, slot)` for every slot, if anybody may be asking.
template <class Context>
void help_all(Context& context, const helped_era& state, auto help_thread) {
  // This load is seq_cst, like the changes of the count and our last advance of the clock. Otherwise we could
  // advance the clock twice without helping an open request.
  if (state.slow_paths.load(seq_cst) == 0) [[likely]]
    return;
  for (auto& peer : context.peers()) {
    for (unsigned slot = 0; slot < context.slots_in_use(); ++slot) help_thread(peer, slot);
  }
}

}  // namespace smr::detail
