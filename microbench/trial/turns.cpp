#include "microbench/trial/turns.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <stdexcept>

#include "microbench/meters/clock.hpp"

namespace smr::detail::bench {

turn_schedule::turn_schedule(std::uint64_t duration_ns, std::uint64_t slice_ns, std::uint64_t lead_in_ns,
                             random_stream random)
    : duration_ns_(duration_ns),
      turns_(std::max<std::uint64_t>(duration_ns / slice_ns, 1)),
      jitter_ns_((slice_ns - lead_in_ns) / 2),
      random_(random) {}

// The ends vary at random, so that the lead-ins cannot fall in step with a scheme's period or a brief stall.
std::uint64_t turn_schedule::begin_turn() {
  ++begun_;
  if (is_over()) return duration_ns_;
  const auto regular_ns = static_cast<std::uint64_t>(uint128{duration_ns_} * begun_ / turns_);
  return regular_ns - jitter_ns_ / 2 + random_.below(jitter_ns_ + 1).index;
}

void wait_for_turn() {
  static const char* const descriptor = std::getenv("SMRBENCH_TURNS");
  if (descriptor == nullptr) return;
  const int runner = std::atoi(descriptor);
  char byte = 0;
  if (send(runner, &byte, 1, MSG_NOSIGNAL) == 1) {
    // A batch system that resumes a job continues all its processes, so SIGCONT alone grants no turn.
    for (;;) {
      // Sent to the process, the signal could go to another thread and take effect during the next turn.
      raise(SIGSTOP);
      const ssize_t received = recv(runner, &byte, 1, MSG_DONTWAIT);
      if (received == 1) return;
      if (received == 0 || errno != EAGAIN) break;
    }
  }
  throw std::runtime_error("SMRBENCH_TURNS is set, but no runner is there to grant turns");
}

}  // namespace smr::detail::bench
