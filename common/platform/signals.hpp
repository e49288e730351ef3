// The operating system's side of signalling. Schemes use `signal_port` in common/signals.hpp instead.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>

namespace smr::detail {

// Ignored by default and passed on by debuggers, so a stray one harms nobody.
inline constexpr int signal_number = SIGURG;

// Names a thread to send_signal(). Never 0.
inline std::uint64_t this_thread_address() {
  return static_cast<std::uint64_t>(getpid()) << 32 | static_cast<std::uint64_t>(syscall(SYS_gettid));
}

// Only makes the signal pending. Unlike pthread_kill, this is harmless when the target has exited meanwhile.
inline void send_signal(std::uint64_t address) {
  syscall(SYS_tgkill, address >> 32, address & UINT32_MAX, signal_number);
}

// The signal stays blocked while the handler runs, and beyond that if the handler leaves by a jump.
inline void install_signal_handler(void (*handler)(int)) {
  struct sigaction action {};
  action.sa_handler = handler;
  action.sa_flags = SA_RESTART;
  sigaction(signal_number, &action, nullptr);
}

inline void unblock_signal() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, signal_number);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
}

// One word for each thread, through which the handler finds that thread's state.
inline void*& signal_cookie() {
  [[gnu::tls_model("initial-exec")]] static thread_local void* cookie = nullptr;
  return cookie;
}

}  // namespace smr::detail
