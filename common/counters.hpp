// Statistics that one thread writes and any thread may sample.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "common/platform/atomic.hpp"

namespace smr {

// A domain's counters, summed over its threads.
struct totals {
  struct event {
    std::string_view name;
    std::int64_t count;
  };

  std::int64_t allocations = 0;    // calls to the allocator, so not reuse through the pool
  std::int64_t deallocations = 0;  // likewise
  std::int64_t retired = 0;
  std::int64_t garbage = 0;         // retired, and not yet freed or pooled
  std::vector<event> events;        // those that the scheme declares
  std::vector<event> transactions;  // commits, aborts and so on; empty if the domain has no transactions
};

namespace detail {

// No algorithm depends on a counter, so the checker need not schedule it.
class counter {
 public:
  void add(std::int64_t amount) { value_.store(read() + amount, std::memory_order_relaxed); }
  [[nodiscard]] std::int64_t read() const { return value_.load(std::memory_order_relaxed); }

 private:
  unchecked_atomic<std::int64_t> value_{0};
};

// The size of `names` if the event is not among them.
constexpr std::size_t index_of_event(std::span<const char* const> names, std::string_view event) {
  std::size_t index = 0;
  while (index < names.size() && event != names[index]) ++index;
  return index;
}

template <class Scheme>
constexpr std::span<const char* const> events_of() {
  if constexpr (requires { Scheme::events; }) {
    return Scheme::events;
  } else {
    return {};
  }
}

}  // namespace detail
}  // namespace smr
