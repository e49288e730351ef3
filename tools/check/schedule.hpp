// Plays one scenario on the simulated machine, and judges it.
#pragma once

#include <optional>
#include <vector>

#include "tools/check/machine/finding.hpp"
#include "tools/check/machine/host_vector.hpp"
#include "tools/check/scenario.hpp"

namespace smr::detail::check {

struct outcome {
  std::optional<check::finding> finding;
  std::vector<call> unexplained;  // if the history is not linearizable
};

// Adds the counts of the scheme's events to `events`. With `keep_journal`, the journal holds every step
// afterwards, and refers to `plan`.
outcome play(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events,
             bool keep_journal);

}  // namespace smr::detail::check
