#include "microbench/trial/turns.hpp"

#include <sys/socket.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <stdexcept>

namespace smr::detail::bench {

// The ends vary at random, so that the lead-ins cannot fall in step with a scheme's period or a brief stall.
std::uint64_t end_of_turn(const options& chosen, std::uint64_t turn, random_stream& random) {
  const std::uint64_t turns = count_turns(chosen);
  if (turn == turns) return *chosen.duration_ns;
  const auto regular_ns = static_cast<std::uint64_t>(uint128{*chosen.duration_ns} * turn / turns);
  const std::uint64_t jitter_ns = (chosen.slice_ns - chosen.lead_in_ns) / 2;
  return regular_ns - jitter_ns / 2 + random.below(jitter_ns + 1).index;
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
