// Tests whether a scheme keeps freeing. New threads find that out, after those of the scripts have ended.
//
// How much garbage is too much depends on the scheme, so both tests ask only that it level off. They go
// through rounds of growing length and stop as soon as it has, which for most schemes is at once.
#pragma once

#include <cstdint>

#include "checker/generate/scenario.hpp"

namespace smr::detail::check {

// For thread 0. It fails with `unbounded-garbage`, or returns how many operations it spent in the long rounds
// that `allows_long_test` permits.
std::uint64_t judge_garbage(subject& domain, const subject_type& pair, const scenario& plan);

}  // namespace smr::detail::check
