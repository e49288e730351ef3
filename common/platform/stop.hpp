// Ends the program after an error that no exception can report.
#pragma once

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace smr::detail {

// The error may be that signals get lost. abort() would then provoke a SIGSEGV, which a handler of the host
// program would take for a fault of its own. So this exits with the same status instead.
[[noreturn, gnu::cold]] inline void stop_program(const char* why) {
  std::fprintf(stderr, "smrbench: %s\n", why);
  std::raise(SIGABRT);
  std::_Exit(128 + SIGABRT);
}

// For a system call on which the protection of readers depends. `error` is its errno.
[[noreturn, gnu::cold]] inline void stop_after_failed_call(const char* call, int error) {
  char why[256];
  std::snprintf(why, sizeof why, "%s failed (%s), so readers cannot be protected", call,
                std::strerror(error));
  stop_program(why);
}

}  // namespace smr::detail
