// Tests whether a scheme keeps freeing. New threads find that out, after those of the scripts have ended.
//
// How much garbage is too much depends on the scheme, so both tests ask only that it level off. They go
// through rounds of growing length and stop as soon as it has, which for most schemes is at once.
#pragma once

#include <cstdint>

#include "checker/generate/scenario.hpp"

namespace smr::detail::check {

// Of the long rounds, which a scenario has only if it `allows_long_test`.
struct garbage_test_cost {
  bool wants_long_test = false;
  std::uint64_t long_test_operations = 0;
};

// For thread 0. It may fail with `unbounded-garbage`.
garbage_test_cost judge_garbage(subject& domain, const subject_type& pair, const scenario& plan);

}  // namespace smr::detail::check
