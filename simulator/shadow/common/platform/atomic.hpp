// Stands in for common/platform/atomic.hpp, as that is on x86-64. The compiler makes calls of std::atomic.
#pragma once

#include <atomic>
#include <bit>
#include <cstdint>
#include <type_traits>

#include "simulator/calls.hpp"

namespace smr {

template <class T>
using atomic = std::atomic<T>;

template <class T>
  requires std::is_scalar_v<T>
std::remove_cv_t<T> speculative_read(const T& data) {
  return data;
}

namespace detail {

template <class T>
using unchecked_atomic = std::atomic<T>;

inline void mfence() { sim::fence(); }

}  // namespace detail

inline void store_load_fence() { detail::sim::fence(); }
inline void compiler_fence() { asm volatile("" ::: "memory"); }
inline void tso_fence() { compiler_fence(); }

template <class T>
void store_and_fence(atomic<T>& word, std::type_identity_t<T> value) {
  word.store(value, std::memory_order_seq_cst);
}

inline bool membarrier_available() { return true; }
inline void membarrier() { detail::sim::membarrier(); }
inline void cpu_relax() { detail::sim::pause(); }
inline void yield_cpu() { detail::sim::yield(); }

template <class Half>
struct alignas(2 * sizeof(Half)) atomic_pair {
  struct value {
    Half first;
    Half second;
    bool operator==(const value&) const = default;
  };

  atomic<Half> first{};
  atomic<Half> second{};

  [[nodiscard]] value load() const
    requires(sizeof(Half) == 4)
  {
    return std::bit_cast<value>(
        __atomic_load_n(reinterpret_cast<const std::uint64_t*>(this), __ATOMIC_ACQUIRE));
  }

  [[gnu::always_inline]] bool compare_exchange(value& expected, value desired) {
    value seen = expected;
    detail::sim::announce_update(this);
    const bool swapped = swap_unseen(seen, desired);
    expected = seen;
    return swapped;
  }

 private:
  [[gnu::no_sanitize_thread, gnu::noinline]] bool swap_unseen(value& expected, value desired) {
    auto* halves = reinterpret_cast<volatile Half*>(this);
    const bool equal = halves[0] == expected.first && halves[1] == expected.second;
    expected = {halves[0], halves[1]};
    if (equal) {
      halves[0] = desired.first;
      halves[1] = desired.second;
    }
    return equal;
  }
};

}  // namespace smr
