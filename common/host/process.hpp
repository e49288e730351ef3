// What exists once in a process, however many shared libraries include this, and what fork() does to it.
#pragma once

#include <pthread.h>
#include <sched.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdint>
#include <utility>

#include "common/host/modules.hpp"

namespace smr::detail {

class fork_watcher;
class host_call;

// What the signal handler needs to know about its thread.
struct thread_state {
  void* cookie;
  unsigned reserved;  // A module of another release may write here.
};

// Starts as zeros, and is never constructed or destroyed.
struct process_state {
  pthread_once_t started;
  thread_state& (*this_thread)();  // Not for a signal handler: see find_thread_state().
  std::atomic<bool> locked;        // for changing anything below
  fork_watcher* watchers;

  // The rest is for common/platform/signals.hpp.
  int signal_number;
  void (*on_signal)(int);
  void (*readdress_after_fork)();
  std::atomic<void (*)(int, siginfo_t*, void*)> installed_handler;
  std::atomic<std::uint64_t> installations;
  std::atomic<unsigned> host_handler_count;
  std::array<struct sigaction, 8> host_handlers;  // those that ours has replaced, oldest first
  std::atomic<host_call*> host_calls;
  std::atomic<bool> host_calls_locked;
  std::atomic<bool> has_had_signal;
  std::atomic<bool> test_signal_was_lost;
  bool has_thread_key;  // Only a module whose this_thread() is safe in a handler makes none.
  pthread_key_t thread_key;

  void lock() {
    while (locked.exchange(true, std::memory_order_acquire)) sched_yield();
  }
  void unlock() { locked.store(false, std::memory_order_release); }
};
static_assert(sizeof(process_state) <= process_memory_bytes && PTHREAD_ONCE_INIT == 0);

inline process_state& process();

// While it lives, `in_child(owner)` runs in the child of each fork(), which has no other thread yet. It has
// to be on the heap, since the child reuses the stacks of the threads that it lacks.
class fork_watcher {
 public:
  [[gnu::cold]] fork_watcher(void (*in_child)(void*), void* owner) : in_child_(in_child), owner_(owner) {
    keep_loaded(reinterpret_cast<std::uintptr_t>(in_child));
    process().lock();
    next_ = std::exchange(process().watchers, this);
    if (next_ != nullptr) next_->from_ = &next_;
    process().unlock();
  }
  fork_watcher(const fork_watcher&) = delete;
  fork_watcher& operator=(const fork_watcher&) = delete;
  [[gnu::cold]] ~fork_watcher() {
    process().lock();
    *from_ = next_;
    if (next_ != nullptr) next_->from_ = from_;
    process().unlock();
  }

  static void notify_all() {
    for (const fork_watcher* each = process().watchers; each != nullptr; each = each->next_)
      each->in_child_(each->owner_);
  }

 private:
  void (*in_child_)(void*);
  void* owner_;
  fork_watcher** from_ = &process().watchers;
  fork_watcher* next_;
};

// Null unless the thread has called this_thread(). In a plug-in, any access to a thread_local variable can
// allocate, which a signal handler must not. The initial-exec model would avoid that, but it puts all of the
// plug-in's thread-local data into a small reserve, and dlopen() fails once that is used up.
inline thread_state* find_thread_state() {
  const process_state& all = process();
  return all.has_thread_key ? static_cast<thread_state*>(pthread_getspecific(all.thread_key))
                            : &all.this_thread();
}

inline void publish_thread_state(void* state) {
  if (const int error = pthread_setspecific(process().thread_key, state); error != 0)
    stop_after_failed_call("pthread_setspecific", error);
}

[[gnu::cold]] inline void start_process_state() {
  process_state& all = *static_cast<process_state*>(find_process_memory());
  // An exiting thread has its keys cleared, but the destructor of one of the host's may still use a domain.
  const auto keep_while_a_member = [](void* state) {
    if (static_cast<thread_state*>(state)->cookie != nullptr) publish_thread_state(state);
  };
  if (const int error = pthread_key_create(&all.thread_key, keep_while_a_member); error != 0)
    stop_after_failed_call("pthread_key_create", error);
  all.has_thread_key = true;
  all.this_thread = []() -> thread_state& {
    static thread_local thread_state state{};
    if (find_thread_state() == nullptr) publish_thread_state(&state);
    return state;
  };
  const auto in_child = [] {
    process().unlock();
    if (process().readdress_after_fork != nullptr) process().readdress_after_fork();
    fork_watcher::notify_all();
  };
  if (const int error = pthread_atfork([] { process().lock(); }, [] { process().unlock(); }, in_child))
    stop_after_failed_call("pthread_atfork", error);
}

inline process_state& process() {
  static constinit std::atomic<process_state*> known{nullptr};
  if (process_state* state = known.load(std::memory_order_acquire)) return *state;
  auto* state = static_cast<process_state*>(find_process_memory());
  keep_loaded(reinterpret_cast<std::uintptr_t>(&start_process_state));
  pthread_once(&state->started, start_process_state);
  known.store(state, std::memory_order_release);
  return *state;
}

// Never 0. The thread that calls fork() has the same in the child.
inline std::uintptr_t this_thread_identity() { return static_cast<std::uintptr_t>(pthread_self()); }

}  // namespace smr::detail
