#include "checker/judge/crashes.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <sys/time.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <cstring>
#include <utility>

#include "checker/judge/traps.hpp"
#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// A stack that has overflowed has no room for a handler.
alignas(16) std::byte handler_stack[std::size_t{256} << 10];

void on_crash(int number, siginfo_t* /*details*/, void* context) {
  if (number == SIGTRAP && handle_trap(context)) return;
  if (scheduler.running()) fail(fault::crash, strsignal(number));
  std::signal(number, SIG_DFL);
  std::raise(number);
}

// The scheduler itself notices a loop that takes steps.
void on_second_of_cpu(int /*number*/, siginfo_t* /*details*/, void* /*context*/) {
  static std::pair<std::uint64_t, std::uint64_t> last;
  const std::pair now(scheduler.schedules(), scheduler.now());
  if (std::exchange(last, now) == now && scheduler.running())
    fail_by_watchdog(fault::livelock, "a thread loops without any shared access or wait()");
}

void on_long_sleep(int /*number*/, siginfo_t* /*details*/, void* /*context*/) {
  if (scheduler.running())
    fail_by_watchdog(
        fault::misuse,
        "a thread blocks in a call that the checker cannot model; wait with backoff or a std::mutex");
}

// It must not allocate, as operator new belongs to the schedule.
bool main_thread_sleeps() {
  std::array<char, 128> status{};
  const int file = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);
  const bool known = read(file, status.data(), status.size() - 1) > 0;
  close(file);
  return known && std::strstr(status.data(), ") S ") != nullptr;
}

// A timer would not do: its signal ends some waits, and it cannot tell them from a wait for the CPU.
void* watch_for_sleep(void* /*unused*/) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  for (unsigned asleep = 0;; usleep(100'000)) {
    asleep = main_thread_sleeps() ? asleep + 1 : 0;
    if (asleep < 10) continue;
    kill(getpid(), SIGALRM);
    asleep = 0;
  }
}

void handle(int number, void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action {};
  action.sa_sigaction = handler;
  // The handlers leave by a jump, which must not leave the signal blocked.
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER | SA_RESTART;
  sigaction(number, &action, nullptr);
}

}  // namespace

void catch_crashes_and_hangs() {
  const stack_t stack{.ss_sp = handler_stack, .ss_flags = 0, .ss_size = sizeof handler_stack};
  sigaltstack(&stack, nullptr);
  for (const int number : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT}) handle(number, on_crash);
  handle(SIGVTALRM, on_second_of_cpu);
  handle(SIGALRM, on_long_sleep);
  // Not a std::thread: the pair would share its inline functions, and start threads unnoticed.
  pthread_t watcher;
  pthread_create(&watcher, nullptr, watch_for_sleep, nullptr);
  const itimerval every_second{{1, 0}, {1, 0}};
  setitimer(ITIMER_VIRTUAL, &every_second, nullptr);
}

}  // namespace smr::detail::check
