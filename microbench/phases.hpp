// The phases of a trial in which threads run.
#pragma once

#include <optional>

#include "microbench/crew.hpp"
#include "microbench/options.hpp"
#include "microbench/result.hpp"
#include "microbench/steady.hpp"
#include "microbench/timeline.hpp"
#include "microbench/trial_clock.hpp"
#include "microbench/workload.hpp"

namespace smr::detail::bench {

// What they all work with.
struct stage {
  const triple& subject;
  const options& chosen;
  const workload& load;
  instance& target;
  crew::failure_handler fail;
  std::uint64_t reserve_bytes = 0;  // for each worker

  // Set to end a phase, and read by every operation, so it shares its line with nothing that is written.
  alignas(cache_line) std::atomic<bool> stop{false};
  bool out_of_memory = false;
  alignas(cache_line) trial_clock clock;

  // Whether the calling thread is now on the CPU for that index.
  [[nodiscard]] bool pin(std::size_t thread) const;
  // Ends the phase if the process is over its limit.
  void check_memory();
};

struct prefilled {
  tally done;
  bool descended = false;  // It went from the highest key down, and not in a random order.
};
prefilled prefill(stage& on);

// A short trial of a structure of its own. Returns `reserve_bytes` for the real one.
std::uint64_t rehearse(const triple& subject, const options& chosen, const crew::failure_handler& fail);

// Whether reclamation can come full circle. If not, a longer warm-up would only pile up garbage.
bool can_cycle(const stage& on, std::int64_t retired);
// Returns once the workers, who began at the counts `cold`, have run for long enough.
cycle_watch warm_up(stage& on, const totals& cold);

// The warm-up and the timed phase. `trace` may be null.
measurement measure(stage& on, const std::vector<std::string>& papi_events, timeline* trace);

}  // namespace smr::detail::bench
