// The two phases of a trial in which threads run.
#pragma once

#include <optional>

#include "microbench/crew.hpp"
#include "microbench/options.hpp"
#include "microbench/result.hpp"
#include "microbench/timeline.hpp"
#include "microbench/workload.hpp"

namespace smr::detail::bench {

// What both work with.
struct stage {
  const options& chosen;
  const workload& load;
  instance& target;
  crew::failure_handler fail;

  // Set to end a phase, and read by every operation, so it shares its line with nothing that is written.
  alignas(cache_line) std::atomic<bool> stop{false};
  bool out_of_memory = false;

  // Whether the calling thread is now on the CPU for that index.
  [[nodiscard]] bool pin(std::size_t thread) const;
  // Ends the phase if the process is over its limit.
  void check_memory();
};

tally prefill(stage& on);

// `trace` may be null.
measurement measure(stage& on, const std::vector<std::string>& papi_events, timeline* trace);

}  // namespace smr::detail::bench
