// The operating system's side of signalling, and sharing the signal with the host program. Schemes use
// `signal_port` in common/signals.hpp instead.
//
// Our handler goes in front of the host's, and passes on every signal that we did not send.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdint>

#include "common/platform/process.hpp"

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
  return static_cast<std::uint64_t>(getpid()) << 32 | static_cast<std::uint64_t>(syscall(SYS_gettid));
}

// Only makes the signal pending. Unlike pthread_kill, this is harmless when the target has exited meanwhile.
inline void send_signal(std::uint64_t address) {
  const auto send = [group = address >> 32, thread = address & UINT32_MAX] {
    if (process().host_handler_count.load() == 0) return syscall(SYS_tgkill, group, thread, signal_number());
    siginfo_t signature{};
    signature.si_code = SI_QUEUE;
    signature.si_value.sival_ptr = &process();
    return syscall(SYS_rt_tgsigqueueinfo, group, thread, signal_number(), &signature);
  };
  // Real-time signals queue, and the queue can be full.
  while (send() != 0 && errno == EAGAIN) sched_yield();
}

inline bool our_handler_is_installed() {
  struct sigaction now {};
  sigaction(signal_number(), nullptr, &now);
  return now.sa_sigaction == process().installed_handler.load() && (now.sa_flags & SA_SIGINFO) != 0;
}

// A handler of the host's may call the one that it replaced, which is ours. The next older one is then due.
inline void pass_signal_on(int number, siginfo_t* info, void* machine) {
  unsigned& entered = process().this_thread().handlers_entered;
  const unsigned count = process().host_handler_count.load();
  if (entered >= count) return;
  const struct sigaction& host = process().host_handlers[count - ++entered];
  sigset_t before;
  pthread_sigmask(SIG_BLOCK, &host.sa_mask, &before);
  (host.sa_flags & SA_SIGINFO) != 0 ? host.sa_sigaction(number, info, machine) : host.sa_handler(number);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  --entered;
}

// The host's signals reach `on_signal` too, since the kernel may have merged one of ours into them.
inline void dispatch_signal(int number, siginfo_t* info, void* machine) {
  process_state& all = process();
  if (all.this_thread().handlers_entered != 0) return pass_signal_on(number, info, machine);
  if (all.host_handler_count.load() != 0) {
    const int interrupted_errno = errno;
    // A handler that is still in front of ours may have called it with no `info`.
    const bool ours =
        our_handler_is_installed() && info->si_code == SI_QUEUE && info->si_value.sival_ptr == &all;
    if (!ours) pass_signal_on(number, info, machine);
    errno = interrupted_errno;
  }
  all.on_signal(number);
}

// With the process locked.
inline void note_host_handler(const struct sigaction& host) {
  process_state& all = process();
  unsigned count = all.host_handler_count.load();
  if (host.sa_handler == SIG_DFL || host.sa_handler == SIG_IGN) return all.host_handler_count.store(0);
  if (count != 0 && all.host_handlers[count - 1].sa_handler == host.sa_handler) return;
  count = std::min<unsigned>(count + 1, all.host_handlers.size());
  all.host_handlers[count - 1] = host;
  all.host_handler_count.store(count);
}

// Puts our handler back in front if the host has replaced it. Returns whether it has been there ever since
// the call that last set `seen`, as far as anyone can tell.
inline bool keep_signal_handler(std::uint64_t& seen) {
  process_state& all = process();
  if (!our_handler_is_installed()) [[unlikely]] {
    all.lock();
    struct sigaction action {};
    sigaction(signal_number(), nullptr, &action);
    if (action.sa_sigaction != all.installed_handler.load()) note_host_handler(action);
    ++all.installations;  // First, so that whoever finds ours installed finds this too.
    action.sa_sigaction = all.installed_handler.load();
    action.sa_flags = SA_SIGINFO | SA_RESTART | (action.sa_flags & SA_ONSTACK);
    sigemptyset(&action.sa_mask);
    sigaction(signal_number(), &action, nullptr);
    all.unlock();
  }
  const std::uint64_t now = all.installations.load();
  return std::exchange(seen, now) == now;
}

// The first caller's functions serve the whole process. The signal stays blocked while `handler` runs, and
// beyond that if it leaves by a jump. In the child of a fork(), `readdress` runs on the only thread.
inline void install_signal_handler(void (*handler)(int), void (*readdress)()) {
  process_state& all = process();
  if (all.installed_handler.load() == nullptr) {
    keep_loaded(reinterpret_cast<std::uintptr_t>(handler));
    keep_loaded(reinterpret_cast<std::uintptr_t>(&dispatch_signal));
    all.lock();
    if (all.installed_handler.load() == nullptr) {
      all.on_signal = handler;
      all.readdress_after_fork = readdress;
      all.installed_handler.store(dispatch_signal);
    }
    all.unlock();
  }
  std::uint64_t seen = 0;
  keep_signal_handler(seen);
}

inline void unblock_signal() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, signal_number());
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
}

// One word for each thread, through which the handler finds that thread's state.
inline void*& signal_cookie() { return process().this_thread().cookie; }

}  // namespace smr::detail
