// What the schedules of a pass have covered, and what they have not.
#pragma once

#include <ostream>

#include "checker/search/search.hpp"

namespace smr::detail::check {

// Before any schedule.
void watch_sites();

void print_search_summary(std::ostream& out, memory_model model, const search_record& reached);
// Rare paths, events, the lines whose atomic accesses never ran, and the slots that were never used.
void print_coverage(std::ostream& out, const subject_type& pair, const path_counts& counts);

// For orders.py. A line for each site of the scheme and each order that it ran with: its address, its kind of
// instruction, the order and the place.
void list_orders(std::ostream& out);
// Takes ADDRESS:ORDER:WEAKER, where an order is the value of a std::memory_order.
void weaken_order(std::string_view change);

}  // namespace smr::detail::check
