// Tries whether the kernel really abandons critical sections. A version number cannot tell: some kernels
// accept every call of rseq and membarrier, and never abandon one.
#pragma once

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>

#include "common/platform/atomic.hpp"

namespace smr::detail {

// A thread of its own waits inside a section for a round to end. It must never get to see that end.
template <class SectionOfThread>
class section_probe {
 public:
  // `section_of_thread()` returns the `thread_section` of its caller.
  explicit section_probe(SectionOfThread section_of_thread) : section_of_thread_(section_of_thread) {}

  // `run_round()` returns whether the system granted the round. Without a thread, nothing is proved.
  [[gnu::cold]] bool rounds_abandon_sections(auto run_round) {
    pthread_t reader{};
    if (!start(reader)) return false;
    for (int round = 1; round <= rounds && !failed_; ++round) {
      await_reader(round);
      begun_ = round;
      if (!run_round()) failed_ = true;
      ended_ = round;
    }
    pthread_join(reader, nullptr);
    return !failed_;
  }

 private:
  static constexpr int rounds = 4;
  static constexpr std::size_t stack_bytes = std::size_t{1} << 20;  // Too little for a huge page.

  // The reader gets none of the host's signals. If it can, it runs on another CPU, where only the round can
  // abandon its section, and not at a real-time priority, at which it would never let this thread run.
  bool start(pthread_t& reader) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack_bytes);
    const sched_param ordinary{};
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    pthread_attr_setschedparam(&attributes, &ordinary);
    if (cpu_set_t others; sched_getaffinity(0, sizeof others, &others) == 0) {
      CPU_CLR(sched_getcpu(), &others);
      has_own_cpu_ =
          CPU_COUNT(&others) != 0 && pthread_attr_setaffinity_np(&attributes, sizeof others, &others) == 0;
    }
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const auto run = [](void* self) -> void* {
      static_cast<section_probe*>(self)->read();
      return nullptr;
    };
    const bool started = pthread_create(&reader, &attributes, run, this) == 0 ||
                         pthread_create(&reader, nullptr, run, this) == 0;
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
    pthread_attr_destroy(&attributes);
    return started;
  }

  void read() {
    const auto section = section_of_thread_();
    if (section.word == nullptr) failed_ = true;
    while (!failed_ && begun_ != rounds) {
      section.resume->run([this, &section] {
        section.word->store(section.inside);
        // That round begins after the section has, so it has to abandon it.
        const int round = awaited_ = begun_ + 1;
        for (; round <= rounds && ended_ < round && !failed_; cpu_relax()) ++turns_;
        section.word->store(0);
        if (round <= rounds) failed_ = true;
      });
    }
  }

  // On a busy machine the two threads may never run at once. A preemption then has to abandon the section.
  void await_reader(int round) {
    while (awaited_ != round && !failed_) usleep(20);
    for (int tries = has_own_cpu_ ? 200 : 0; tries != 0 && !failed_ && !reader_is_running(); --tries)
      usleep(100);
  }

  [[nodiscard]] bool reader_is_running() const {
    const std::uint64_t before = turns_;
    for (int turn = 0; turn < 100 && turns_ == before; ++turn) cpu_relax();
    return turns_ != before;
  }

  SectionOfThread section_of_thread_;
  bool has_own_cpu_ = false;
  std::atomic<int> awaited_{0};
  std::atomic<int> begun_{0};
  std::atomic<int> ended_{0};
  std::atomic<std::uint64_t> turns_{0};
  std::atomic<bool> failed_{false};
};

}  // namespace smr::detail
