// The operating system's side of signalling. Schemes use `signal_port` in common/signals.hpp instead.
//
// A reader that misses a signal goes on unprotected, so any failure here stops the program.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "common/host/float_modes.hpp"
#include "common/host/process.hpp"
#include "common/host/signal_chain.hpp"
#include "common/platform/sanitizers.hpp"

namespace smr::detail {

// SIGURG is ignored by default and passed on by debuggers, so a stray one harms nobody.
inline int signal_number() { return process().signal_number != 0 ? process().signal_number : SIGURG; }

// Fails once another signal is in use.
inline bool choose_signal(int number) {
  process_state& all = process();
  all.lock();
  if (all.installed_handler.load() == nullptr) all.signal_number = number;
  all.unlock();
  return signal_number() == number;
}

// Names a thread to send_signal(). Never 0.
inline std::uint64_t this_thread_address() {
  const long group = getpid();
  const long thread = syscall(SYS_gettid);
  if (group <= 0 || thread <= 0) stop_after_failed_call("getpid or gettid", errno);
  return static_cast<std::uint64_t>(group) << 32 | static_cast<std::uint64_t>(thread);
}

// Returns 0, or the number of the error.
inline int try_sending_signal(std::uint64_t address) {
  const auto send = [group = address >> 32, thread = address & UINT32_MAX] {
    if (process().host_handler_count.load() == 0) return syscall(SYS_tgkill, group, thread, signal_number());
    siginfo_t signature{};
    signature.si_code = SI_QUEUE;
    signature.si_value.sival_ptr = &process();
    return syscall(SYS_rt_tgsigqueueinfo, group, thread, signal_number(), &signature);
  };
  while (send() != 0) {
    if (errno != EAGAIN) return errno;
    sched_yield();  // Real-time signals queue, and the queue can be full.
  }
  return 0;
}

// Only makes the signal pending. Unlike pthread_kill, this is harmless when the target has exited meanwhile.
inline void send_signal(std::uint64_t address) {
  if (const int error = try_sending_signal(address); error != 0 && error != ESRCH)
    stop_after_failed_call("sending a signal", error);
  if (process().test_signal_was_lost.load() && !process().has_had_signal.load())
    stop_program("this system accepts signals and does not deliver them, so readers cannot be protected");
}

// Returns the action that was in force.
inline struct sigaction exchange_signal_action(const struct sigaction* wanted) {
  struct sigaction before {};
  if (sigaction(signal_number(), wanted, &before) != 0) stop_after_failed_call("sigaction", errno);
  return before;
}

inline bool our_handler_is_installed() {
  const struct sigaction now = exchange_signal_action(nullptr);
  return now.sa_sigaction == process().installed_handler.load() && (now.sa_flags & SA_SIGINFO) != 0;
}

// The host's signals reach `on_signal` too, since the kernel may have merged one of ours into them.
inline void dispatch_signal(int number, siginfo_t* info, void* machine) {
  process_state& all = process();
  if (!all.has_had_signal.load()) all.has_had_signal.store(true);
  if (host_call::count_in_this_thread() != 0) return pass_signal_on(number, info, machine);
  if (all.host_handler_count.load() != 0) {
    const int interrupted_errno = errno;
    // A handler that is still in front of ours may have called it with no `info`.
    const bool ours =
        our_handler_is_installed() && info->si_code == SI_QUEUE && info->si_value.sival_ptr == &all;
    if (!ours) pass_signal_on(number, info, machine);
    errno = interrupted_errno;
  }
  if (find_thread_state() == nullptr) return;
  restore_float_modes(info, machine);
  all.on_signal(number);
}

// Puts our handler back in front if the host has replaced it. Returns whether it has been there ever since
// the call that last set `seen`, as far as anyone can tell.
inline bool keep_signal_handler(std::uint64_t& seen) {
  process_state& all = process();
  if (!our_handler_is_installed()) [[unlikely]] {
    all.lock();
    struct sigaction action = exchange_signal_action(nullptr);
    if (action.sa_sigaction != all.installed_handler.load()) note_host_handler(action);
    ++all.installations;  // First, so that whoever finds ours installed finds this too.
    action.sa_sigaction = all.installed_handler.load();
    action.sa_flags = SA_SIGINFO | SA_RESTART | (action.sa_flags & SA_ONSTACK);
    sigemptyset(&action.sa_mask);
    exchange_signal_action(&action);
    all.unlock();
  }
  const std::uint64_t now = all.installations.load();
  return std::exchange(seen, now) == now;
}

inline void unblock_signal() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, signal_number());
  if (const int error = pthread_sigmask(SIG_UNBLOCK, &signals, nullptr); error != 0)
    stop_after_failed_call("pthread_sigmask", error);
}

// A sandbox can report success for a signal that it drops, so this thread sends one to itself. A program that
// never sends another has no need of it, and is not stopped. ThreadSanitizer would hold the signal back.
[[gnu::cold]] inline void send_test_signal() {
#if !defined(SMR_THREAD_SANITIZER)
  process_state& all = process();
  unblock_signal();
  try_sending_signal(this_thread_address());
  for (int turn = 0; turn < 100 && !all.has_had_signal.load(); ++turn) sched_yield();
  all.test_signal_was_lost.store(!all.has_had_signal.load() && our_handler_is_installed());
#endif
}

// The first caller's functions serve the whole process. The signal stays blocked while `handler` runs, and
// beyond that if it leaves by a jump. In the child of a fork(), `readdress` runs on the only thread.
inline void install_signal_handler(void (*handler)(int), void (*readdress)()) {
  process_state& all = process();
  bool is_first = false;
  if (all.installed_handler.load() == nullptr) {
    keep_loaded(reinterpret_cast<std::uintptr_t>(handler));
    keep_loaded(reinterpret_cast<std::uintptr_t>(&dispatch_signal));
    all.lock();
    is_first = all.installed_handler.load() == nullptr;
    if (is_first) {
      all.on_signal = handler;
      all.readdress_after_fork = readdress;
      all.installed_handler.store(dispatch_signal);
    }
    all.unlock();
  }
  std::uint64_t seen = 0;
  keep_signal_handler(seen);
  if (!is_first) return;
  if (const int error = pthread_atfork(nullptr, nullptr, host_call::forget_other_threads); error != 0)
    stop_after_failed_call("pthread_atfork", error);
  send_test_signal();
}

// One word for each thread, through which the handler finds that thread's state.
inline void*& signal_cookie() {
  thread_state* known = find_thread_state();
  return (known != nullptr ? *known : process().this_thread()).cookie;
}

}  // namespace smr::detail
