// Runs one scenario on the simulated machine, and judges it.
#pragma once

#include <optional>
#include <vector>

#include "checker/generate/scenario.hpp"
#include "checker/machine/finding.hpp"
#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

struct outcome {
  std::optional<check::finding> finding;
  std::vector<call> unexplained;         // if the history is not linearizable
  bool linearizability_timeout = false;  // The search for an order gave up.
  bool cut_short = false;                // The scripts took too long.
  bool refused = false;                  // The pair does not take so many threads.
  std::uint64_t long_test_operations = 0;
  step_list weak_accesses;  // the steps at which it made one
};

// Adds the counts of the scheme's events to `events`. What the journal keeps of it refers to `plan`.
outcome run_scenario(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events);

}  // namespace smr::detail::check
