// The threads of a domain. Each has a seat, which outlives it: the next thread to join inherits the lowest
// vacant seat with whatever garbage it holds, unless a running thread has adopted that garbage first.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "common/sync.hpp"

namespace smr::detail {

template <class Seat>
class registry {
 public:
  explicit registry(std::size_t capacity) : seats_(capacity), states_(capacity) {}

  // Every seat that was ever taken, vacant ones included. Any thread may call this at any time.
  [[nodiscard]] std::span<const std::unique_ptr<Seat>> seats() const {
    // Pairs with take(): a thread that this misses starts after whatever the caller has unlinked and fenced.
    return {seats_.data(), used_.load(seq_cst)};
  }

  // A new seat comes from `make(index)`, on the joining thread and so in memory that is local to it.
  template <class Make>
  [[gnu::cold]] Seat& take(Make make) {
    const locked guard(lock_);
    const std::size_t used = used_.load(relaxed);
    std::size_t index = 0;
    while (index < used && states_[index] == state::taken) ++index;
    if (index == seats_.size()) {
      throw std::length_error("more than max_threads (" + std::to_string(index) +
                              ") threads joined a domain");
    }
    if (index == used) {
      seats_[index] = make(index);
      used_.store(used + 1, seq_cst);
    }
    states_[index] = state::taken;
    return *seats_[index];
  }

  void vacate(std::size_t index) {
    const locked guard(lock_);
    states_[index] = state::abandoned;
    any_abandoned_.store(true, relaxed);
  }

  // Calls `clean(seat)` on the seats vacated since the last call, or does nothing if that would mean waiting.
  template <class Clean>
  void try_clean_abandoned(Clean clean) {
    if (!any_abandoned_.load(relaxed) || !lock_.try_lock()) return;
    const std::size_t used = used_.load(relaxed);
    for (std::size_t index = 0; index < used; ++index) {
      if (states_[index] != state::abandoned) continue;
      clean(*seats_[index]);
      states_[index] = state::clean;
    }
    any_abandoned_.store(false, relaxed);
    lock_.unlock();
  }

 private:
  enum class state : char { clean, taken, abandoned };

  std::vector<std::unique_ptr<Seat>> seats_;
  atomic<std::size_t> used_{0};
  atomic<bool> any_abandoned_{false};
  alignas(cache_line) spin_lock lock_;
  std::vector<state> states_;
};

}  // namespace smr::detail
