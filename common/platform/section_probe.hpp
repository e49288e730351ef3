// Tests whether the kernel really abandons critical sections. A version number cannot tell: some kernels
// accept every call of rseq and membarrier, and never abandon a section.
#pragma once

#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>

#include "common/platform/atomic.hpp"

namespace smr::detail {

// A thread of its own waits inside a section for a broadcast to end. It must never get to see that end.
// A preemption abandons the section too, so the broadcasts go on until one has found the thread undisturbed.
template <class SectionOfThread>
class section_probe {
 public:
  // `section_of_thread()` returns the `thread_section` of its caller.
  explicit section_probe(SectionOfThread section_of_thread) : section_of_thread_(section_of_thread) {}

  // `run_broadcast()` returns whether the system granted the broadcast. Without a thread, nothing is proved.
  [[gnu::cold]] bool broadcasts_abandon_sections(auto run_broadcast) {
    pthread_t reader{};
    if (!start(reader)) return false;
    for (int broadcast = 1; broadcast <= most_broadcasts && !failed_; ++broadcast) {
      await_reader(reader, broadcast);
      if (broadcast > least_broadcasts && has_evidence()) break;
      begun_ = broadcast;
      if (!run_broadcast()) failed_ = true;
      ended_ = broadcast;
    }
    finished_ = true;
    pthread_join(reader, nullptr);
    return !failed_ && has_evidence();
  }

 private:
  static constexpr int least_broadcasts = 4;
  static constexpr int most_broadcasts = 200;
  static constexpr std::size_t stack_bytes = std::size_t{1} << 20;  // Too little for a huge page.

  // With a single CPU, the reader is always preempted during a broadcast.
  [[nodiscard]] bool has_evidence() const { return abandoned_undisturbed_ || !has_own_cpu_; }

  static long context_switches() {
    rusage usage{};
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw + usage.ru_nivcsw;
  }

  // The reader gets none of the host's signals. Nor does it get a real-time priority, at which it would never
  // let this thread run.
  bool start(pthread_t& reader) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack_bytes);
    const sched_param ordinary{};
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    pthread_attr_setschedparam(&attributes, &ordinary);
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
    while (!failed_ && !finished_) {
      const long switches = context_switches();
      const bool completed = section.resume->run([this, &section] {
        section.word->store(section.inside);
        // That broadcast begins after the section has, so it has to abandon it.
        const int broadcast = awaited_ = begun_ + 1;
        for (; ended_ < broadcast && !failed_ && !finished_; cpu_relax()) ++turns_;
        const bool saw_the_end = ended_ >= broadcast;
        section.word->store(0);
        if (saw_the_end) failed_ = true;
      });
      if (!completed && context_switches() == switches) abandoned_undisturbed_ = true;
    }
    // glibc would apply the affinity of a thread that has exited to the one that sets it.
    while (!finished_) usleep(20);
  }

  // Waits until the reader awaits that broadcast. If the reader has a CPU of its own, it also waits a little
  // for it to be running.
  void await_reader(pthread_t reader, int broadcast) {
    for (int tries = 0; !failed_; usleep(20)) {
      has_own_cpu_ = move_off_this_cpu(reader);
      if (awaited_ == broadcast && (!has_own_cpu_ || reader_is_running() || ++tries == 200)) return;
    }
  }

  // The scheduler may have moved this thread since the last call.
  static bool move_off_this_cpu(pthread_t reader) {
    cpu_set_t others;
    if (sched_getaffinity(0, sizeof others, &others) != 0) return false;
    CPU_CLR(sched_getcpu(), &others);
    return CPU_COUNT(&others) != 0 && pthread_setaffinity_np(reader, sizeof others, &others) == 0;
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
  std::atomic<bool> abandoned_undisturbed_{false};
  std::atomic<bool> finished_{false};
  std::atomic<bool> failed_{false};
};

}  // namespace smr::detail
