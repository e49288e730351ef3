// Makes a failing schedule as small as it can while it still fails in the same way, by delta debugging.
#pragma once

#include <compare>
#include <cstddef>

#include "checker/search/run_scenario.hpp"

namespace smr::detail::check {

// In the order in which shrinking cares about them.
struct schedule_size {
  std::size_t workers = 0;
  std::size_t operations = 0;  // with the prefill, stalls, leaves and joins
  std::size_t concurrent_operations = 0;
  std::size_t features = 0;  // settings that are not the simplest
  std::size_t weak_accesses = 0;
  std::size_t preemptions = 0;
  std::size_t decisions = 0;

  auto operator<=>(const schedule_size&) const = default;
};

struct shrunk_schedule {
  scenario plan;
  outcome result;
  schedule_size before;
  schedule_size after;
};

// If the plan has no finding, or one that cannot be shrunk, it stays as it is.
shrunk_schedule run_and_shrink(const subject_type& pair, scenario plan);

}  // namespace smr::detail::check
