// Atomics and fences, and the two ways to wait that are built on them.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "common/platform/atomic.hpp"
#include "common/platform/rseq.hpp"
#include "common/platform/trace.hpp"

namespace smr {

inline constexpr auto relaxed = std::memory_order_relaxed;
inline constexpr auto acquire = std::memory_order_acquire;
inline constexpr auto release = std::memory_order_release;
inline constexpr auto acq_rel = std::memory_order_acq_rel;
inline constexpr auto seq_cst = std::memory_order_seq_cst;

// The distance that keeps two words from false sharing: x86 fetches its 64-byte lines in pairs.
inline constexpr std::size_t cache_line = 128;

// Call wait() on every turn of a loop that only another thread can end. It spins briefly and then gives up
// the CPU, because the other thread may have been preempted.
class backoff {
 public:
  void wait() {
    if (turns_ < spins) {
      ++turns_;
      cpu_relax();
    } else {
      detail::abandon_section();
      yield_cpu();
    }
  }

 private:
  static constexpr unsigned spins = 64;
  unsigned turns_ = 0;
};

// A test-and-test-and-set lock of four bytes.
class spin_lock {
 public:
  bool try_lock() { return held_.load(relaxed) == 0 && held_.exchange(1, acquire) == 0; }
  void lock() {
    for (backoff pause; !try_lock();) pause.wait();
  }
  void unlock() { held_.store(0, release); }
  [[nodiscard]] bool held() const { return held_.load(acquire) != 0; }

 private:
  atomic<std::uint32_t> held_{0};
};

// Holds a spin_lock for a scope. std::lock_guard would do, but <mutex> is slow to compile.
class [[nodiscard]] locked {
 public:
  explicit locked(spin_lock& lock) : lock_(lock) { lock_.lock(); }
  locked(const locked&) = delete;
  locked& operator=(const locked&) = delete;
  ~locked() { lock_.unlock(); }

 private:
  spin_lock& lock_;
};

}  // namespace smr
