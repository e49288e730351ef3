#include "tools/check/crashes.hpp"

#include <sys/time.h>

#include <csignal>
#include <cstddef>
#include <cstring>
#include <utility>

#include "tools/check/machine/scheduler.hpp"

namespace smr::detail::check {
namespace {

// A stack that has overflowed has no room for a handler.
alignas(16) std::byte handler_stack[std::size_t{256} << 10];

void on_crash(int number) {
  if (scheduler.running()) fail(fault::crash, strsignal(number));
  std::signal(number, SIG_DFL);
  std::raise(number);
}

// Every second of CPU time. The scheduler itself notices a loop that takes steps.
void on_timer(int /*number*/) {
  static std::pair<std::uint64_t, std::uint64_t> last;
  const std::pair now(scheduler.schedules(), scheduler.now());
  if (std::exchange(last, now) == now && scheduler.running())
    fail(fault::livelock, "a thread loops without any shared access or wait()");
}

void handle(int number, void (*handler)(int)) {
  struct sigaction action {};
  action.sa_handler = handler;
  // The handlers leave by a jump, which must not leave the signal blocked.
  action.sa_flags = SA_ONSTACK | SA_NODEFER | SA_RESTART;
  sigaction(number, &action, nullptr);
}

}  // namespace

void catch_crashes_and_hangs() {
  const stack_t stack{.ss_sp = handler_stack, .ss_flags = 0, .ss_size = sizeof handler_stack};
  sigaltstack(&stack, nullptr);
  for (const int number : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT}) handle(number, on_crash);
  handle(SIGVTALRM, on_timer);
  const itimerval every_second{{1, 0}, {1, 0}};
  setitimer(ITIMER_VIRTUAL, &every_second, nullptr);
}

}  // namespace smr::detail::check
