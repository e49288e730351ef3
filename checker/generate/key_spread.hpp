// Takes a scenario's small keys and values to the far parts of their ranges.
#pragma once

#include "checker/generate/scenario.hpp"

namespace smr::detail::check {

// Keys keep their order. The hint `key_range` stays as it is.
void spread_keys_and_values(scenario& plan, random_bits& random, bool sequence);
// Makes them small again, for a report that is easy to read. Returns whether any was large.
bool narrow_keys_and_values(scenario& plan);

}  // namespace smr::detail::check
