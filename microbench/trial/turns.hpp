// A sliced trial runs in turns, between which other drivers have the machine.
//
// To wait for a turn the process stops itself with SIGSTOP, so each thread is frozen wherever it is. Waiting
// between operations would be a quiescent state, which lets an epoch scheme catch up. It would also leave
// the background threads of allocators and libraries running.
#pragma once

#include <cstdint>

#include "microbench/cli/options.hpp"

namespace smr::detail::bench {

inline std::uint64_t count_turns(const options& chosen) { return *chosen.duration_ns / chosen.slice_ns; }

// When a turn ends, counted from the start of the trial on its own clock. The first is turn 1, and the last
// ends at the duration.
std::uint64_t end_of_turn(const options& chosen, std::uint64_t turn, random_stream& random);

// Returns when the runner grants the next turn, or at once if no runner has started this process.
//
// The runner passes a socket, whose descriptor is in the environment variable SMRBENCH_TURNS. The driver
// writes one byte there and stops. To grant a turn, the runner writes one byte and sends SIGCONT.
void wait_for_turn();

}  // namespace smr::detail::bench
