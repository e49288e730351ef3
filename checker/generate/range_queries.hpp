// Which schedules have range queries, and over which keys.
#pragma once

#include <cstddef>
#include <cstdint>

#include "checker/generate/scenario.hpp"

namespace smr::detail::check {

// The most keys that a schedule uses, and so the most entries that a query has room for.
inline constexpr std::size_t most_keys = 128;

// In a minority of schedules, turns some of the workers' operations into range queries, and fills in
// `plan.keys`. The keys must be final.
void add_range_queries(scenario& plan, std::uint64_t seed);

}  // namespace smr::detail::check
