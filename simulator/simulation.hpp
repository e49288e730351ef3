// What the simulator's timed phase knows beyond the driver's.
#pragma once

#include <cstdint>

#include "microbench/cli/options.hpp"

namespace smr::detail::sim {

struct simulation {
  // As they were given. The driver's code gets a copy without CPUs and think time, which it would take for
  // real.
  bench::options chosen;
  std::uint64_t steps = 0;  // How many a warm-up and a timed trial may take together.
};

// The driver calls measure(), which has no other way to find it.
inline simulation* the_simulation = nullptr;

}  // namespace smr::detail::sim
