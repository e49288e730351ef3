// Shared accesses, fences and waiting. The checker and the simulator replace this header with their own, so
// anything that threads use to communicate has to come from here.
#pragma once

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <bit>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <type_traits>

#include "common/platform/sanitizers.hpp"
#include "common/platform/stop.hpp"

namespace smr {

template <class T>
using atomic = std::atomic<T>;

// Reads plain data that another thread may be writing, for a caller that then validates the result or throws
// it away. The checker reports any other such read as a data race.
template <class T>
  requires std::is_scalar_v<T>
std::remove_cv_t<T> speculative_read(const T& data) {
  std::remove_cv_t<T> copy;
  __atomic_load(&data, &copy, __ATOMIC_RELAXED);
  return copy;
}

namespace detail {

// For statistics, which the checker leaves out of its schedules.
template <class T>
using unchecked_atomic = std::atomic<T>;

}  // namespace detail

// Keeps earlier stores ahead of later loads.
inline void store_load_fence() {
#if defined(__x86_64__)
  // A locked instruction orders ordinary memory as mfence does, at a fraction of its cost.
  asm volatile("lock addl $0, -4(%%rsp)" ::: "memory", "cc");
#else
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
}

namespace detail {

// store_load_fence() by the slower instruction that older x86 code uses, to reproduce the cost of such code.
inline void mfence() {
#if defined(__x86_64__)
  asm volatile("mfence" ::: "memory");
#else
  store_load_fence();
#endif
}

}  // namespace detail

// Orders accesses as this thread's own signal handler, or a peer's membarrier(), sees them.
inline void compiler_fence() { std::atomic_signal_fence(std::memory_order_seq_cst); }

// Gives the order that x86 has anyway, and so costs nothing there: it is a seq_cst fence, except that a later
// load may still overtake an earlier store that is neither seq_cst nor a read-modify-write.
inline void tso_fence() {
#if defined(__x86_64__)
  compiler_fence();
#else
  store_load_fence();
#endif
}

// A release store that no later load can overtake: the way to publish a reservation.
template <class T>
void store_and_fence(atomic<T>& word, std::type_identity_t<T> value) {
#if defined(__x86_64__)
  word.store(value, std::memory_order_seq_cst);  // One xchg.
  tso_fence();
#else
  word.store(value, std::memory_order_release);
  store_load_fence();
#endif
}

// True if membarrier() may be used; old kernels and some sandboxes deny it. QEMU's user mode and Valgrind
// pass it on but deliver signals late, which breaks its promise. They show by lacking rseq, as Linux did
// until 4.18.
inline bool membarrier_available() {
#if defined(SMR_THREAD_SANITIZER)
  return false;  // It holds signals back, and cannot see the order that membarrier() gives.
#else
  static const bool registered =
      (syscall(SYS_rseq, nullptr, 0, 0, 0) == 0 || errno != ENOSYS) &&
      syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 &&
      syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0;
  return registered;
#endif
}

// Returns once every thread of the process has executed a full fence. None of them runs another instruction
// of its own before it has taken the signals that were already pending for it.
inline void membarrier() {
  if (syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) != 0)
    detail::stop_after_failed_call("membarrier", errno);
}

// One turn of a loop that waits for another thread. Use them through `backoff`.
inline void cpu_relax() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}
inline void yield_cpu() { sched_yield(); }

// Two adjacent words that can be accessed one by one, or replaced together by a single lock-free CAS. Mixing
// access sizes is outside the C++ memory model, and coherent on x86-64, AArch64 and POWER.
template <class Half>
struct alignas(2 * sizeof(Half)) atomic_pair {
  static_assert(sizeof(Half) == 4 || sizeof(Half) == 8);

  struct value {
    Half first;
    Half second;
    bool operator==(const value&) const = default;
  };

  atomic<Half> first{};
  atomic<Half> second{};

  // Acquires both halves at one instant. There is no such load for 16 bytes.
  [[nodiscard]] value load() const
    requires(sizeof(Half) == 4)
  {
    return std::bit_cast<value>(__atomic_load_n(reinterpret_cast<const bits*>(this), __ATOMIC_ACQUIRE));
  }

  // Strong and sequentially consistent. On failure `expected` receives what was there.
  bool compare_exchange(value& expected, value desired) {
#if defined(__x86_64__)
    if constexpr (sizeof(Half) == 8) {
      bool swapped = false;
      asm volatile("lock cmpxchg16b %1"
                   : "=@ccz"(swapped), "+m"(*this), "+a"(expected.first), "+d"(expected.second)
                   : "b"(desired.first), "c"(desired.second)
                   : "memory");
      return swapped;
    } else
#endif
      return swap_if_equal(expected, desired);
  }

 private:
  __extension__ using bits = std::conditional_t<sizeof(Half) == 4, std::uint64_t, unsigned __int128>;

  bool swap_if_equal(value& expected, value desired) {
    const value wanted = expected;
    // The __sync builtin, because __atomic and std::atomic hand 16 bytes to a library that may take a lock.
    expected = std::bit_cast<value>(__sync_val_compare_and_swap(
        reinterpret_cast<bits*>(this), std::bit_cast<bits>(wanted), std::bit_cast<bits>(desired)));
    return expected == wanted;
  }
};

}  // namespace smr
