// A sliced trial runs in turns, between which other drivers have the machine.
//
// To wait for a turn the process stops itself with SIGSTOP, so each thread is frozen wherever it is. Waiting
// between operations would be a quiescent state, which lets an epoch scheme catch up. It would also leave
// the background threads of allocators and libraries running.
#pragma once

#include <cstdint>

#include "microbench/workload/random.hpp"

namespace smr::detail::bench {

// When each turn ends, counted from the start of the trial on its own clock.
class turn_schedule {
 public:
  turn_schedule(std::uint64_t duration_ns, std::uint64_t slice_ns, std::uint64_t lead_in_ns,
                random_stream random);

  [[nodiscard]] bool is_over() const { return begun_ == turns_; }
  // Returns the end of the next turn. The last one ends at the duration.
  std::uint64_t begin_turn();

 private:
  std::uint64_t duration_ns_;
  std::uint64_t turns_;
  std::uint64_t jitter_ns_;
  std::uint64_t begun_ = 0;
  random_stream random_;
};

// Returns when the runner grants the next turn, or at once if no runner has started this process.
//
// The runner passes a socket, whose descriptor is in the environment variable SMRBENCH_TURNS. The driver
// writes one byte there and stops. To grant a turn, the runner writes one byte and sends SIGCONT.
void wait_for_turn();

}  // namespace smr::detail::bench
