// Each turn of a sliced trial begins with a lead-in, in which the caches fill again and nothing is timed. The
// threads that run operations learn of its start and its end between two operations, and never wait.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "common/sync.hpp"
#include "microbench/report/result.hpp"

namespace smr::detail::bench {

enum class turn_phase { lead_in, timed, over };

// Written by the sampler.
class phase_signal {
 public:
  phase_signal(std::size_t threads, turn_phase first) : flags_(threads), phase_(first) {}

  void announce(turn_phase next) {
    phase_.store(next);
    for (flag& each : flags_) each.raised.store(true);
  }

  // Raised while the thread has an announcement to take. Its loop returns on this as it does on `stop`. Each
  // thread has its own, since one that is off its CPU sees it long after the others.
  [[nodiscard]] const std::atomic<bool>& flag_of(std::size_t thread) const { return flags_[thread].raised; }

  // Lowers the thread's flag, unless the trial is over.
  turn_phase take(std::size_t thread) {
    flags_[thread].raised.store(false);
    const turn_phase now = phase_.load();
    if (now == turn_phase::over) flags_[thread].raised.store(true);
    return now;
  }

 private:
  struct alignas(cache_line) flag {
    std::atomic<bool> raised{false};
  };

  std::vector<flag> flags_;
  std::atomic<turn_phase> phase_;
};

// Counts what one thread does in lead-ins. An operation belongs to the phase in which it began.
class lead_in_counter {
 public:
  lead_in_counter(phase_signal& signal, std::size_t thread, bool in_lead_in, const op_counts& done)
      : phase_signal_(signal), thread_(thread), in_lead_in_(in_lead_in), done_(done), seen_(done) {}

  // Call this whenever the loop has returned. True if a lead-in has begun or ended.
  bool follow() {
    if (in_lead_in_) {
      work_.ops += done_.ops - seen_.ops;
      work_.ranges += done_.ranges - seen_.ranges;
    }
    seen_ = done_;
    if (!phase_signal_.flag_of(thread_).load(relaxed)) return false;
    const turn_phase now = phase_signal_.take(thread_);
    if (now == turn_phase::over || (now == turn_phase::lead_in) == in_lead_in_) return false;
    in_lead_in_ = !in_lead_in_;
    return true;
  }

  [[nodiscard]] bool in_lead_in() const { return in_lead_in_; }
  [[nodiscard]] const lead_in_work& work() const { return work_; }

 private:
  phase_signal& phase_signal_;
  std::size_t thread_;
  bool in_lead_in_;
  const op_counts& done_;
  op_counts seen_;
  lead_in_work work_;
};

}  // namespace smr::detail::bench
