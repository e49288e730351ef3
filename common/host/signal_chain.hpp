// The host program's own handlers for our signal. Ours goes in front of them, and passes on every signal that
// we did not send.
#pragma once

#include <algorithm>
#include <csignal>
#include <cstdint>

#include "common/host/process.hpp"

namespace smr::detail {

// Lives on the stack while a handler of the host's runs. Any thread can get the host's signals, and in one
// that has never joined, a thread_local counter would allocate.
class host_call {
 public:
  host_call() {
    with_list([this](std::atomic<host_call*>& first) {
      next_.store(first.load());
      first.store(this);
    });
  }
  host_call(const host_call&) = delete;
  host_call& operator=(const host_call&) = delete;
  ~host_call() {
    with_list([this](std::atomic<host_call*>& first) {
      std::atomic<host_call*>* from = &first;
      while (from->load() != this) from = &from->load()->next_;
      from->store(next_.load());
    });
  }

  static unsigned count_in_this_thread() {
    unsigned count = 0;
    if (process().host_calls.load() == nullptr) return count;
    with_list([&count](const std::atomic<host_call*>& first) {
      for (const host_call* each = first; each != nullptr; each = each->next_) {
        if (each->is_own()) ++count;
      }
    });
    return count;
  }

  // In the child of a fork(), which reuses the stacks of the threads that it lacks.
  static void forget_other_threads() {
    process().host_calls_locked.store(false);
    for (std::atomic<host_call*>* from = &process().host_calls; host_call* each = from->load();) {
      if (each->is_own()) {
        from = &each->next_;
      } else {
        from->store(each->next_.load());
      }
    }
  }

 private:
  [[nodiscard]] bool is_own() const { return thread_ == this_thread_identity(); }

  // With every signal blocked, so that no handler waits for a lock that its own thread holds.
  template <class Work>
  static void with_list(Work work) {
    process_state& all = process();
    sigset_t every;
    sigset_t before;
    sigfillset(&every);
    pthread_sigmask(SIG_BLOCK, &every, &before);
    while (all.host_calls_locked.exchange(true)) sched_yield();
    work(all.host_calls);
    all.host_calls_locked.store(false);
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
  }

  std::uintptr_t thread_ = this_thread_identity();
  std::atomic<host_call*> next_{nullptr};
};

// Calls the host program's handler. That may call the handler that it replaced, which is ours, and then the
// next older one is due.
inline void pass_signal_on(int number, siginfo_t* info, void* machine) {
  const unsigned entered = host_call::count_in_this_thread();
  const unsigned count = process().host_handler_count.load();
  if (entered >= count) return;
  const struct sigaction& host = process().host_handlers[count - entered - 1];
  const host_call call;
  sigset_t before;
  pthread_sigmask(SIG_BLOCK, &host.sa_mask, &before);
  (host.sa_flags & SA_SIGINFO) != 0 ? host.sa_sigaction(number, info, machine) : host.sa_handler(number);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

// The caller holds the lock of the process state.
inline void note_host_handler(const struct sigaction& host) {
  process_state& all = process();
  unsigned count = all.host_handler_count.load();
  if (host.sa_handler == SIG_DFL || host.sa_handler == SIG_IGN) return all.host_handler_count.store(0);
  if (count != 0 && all.host_handlers[count - 1].sa_handler == host.sa_handler) return;
  count = std::min<unsigned>(count + 1, all.host_handlers.size());
  all.host_handlers[count - 1] = host;
  all.host_handler_count.store(count);
}

}  // namespace smr::detail
