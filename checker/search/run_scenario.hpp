// Runs one scenario on the simulated machine, and judges it.
#pragma once

#include <optional>
#include <vector>

#include "checker/generate/scenario.hpp"
#include "checker/judge/garbage.hpp"
#include "checker/machine/finding.hpp"
#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

// What an operation has returned.
struct task_result {
  const task* of;
  std::optional<value_type> value;
  host_vector<map_entry> entries;  // of a range query
};

struct outcome {
  std::optional<check::finding> finding;
  std::vector<call> unexplained;         // if the history is not linearizable
  bool linearizability_timeout = false;  // The search for an order gave up.
  bool cut_short = false;                // The scripts took too long.
  bool refused = false;                  // The pair does not take so many threads.
  garbage_test_cost garbage_test;
  host_vector<std::size_t> tasks_begun;  // by each worker
  std::size_t weak_accesses = 0;
  std::uint64_t steps = 0;
  std::uint64_t last_progress = 0;   // the step at which an operation was last completed
  host_vector<task_result> results;  // only while the journal is kept
};

// Adds the counts of the scheme's events to `events`. What the journal keeps of it refers to `plan`.
outcome run_scenario(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events);

}  // namespace smr::detail::check
