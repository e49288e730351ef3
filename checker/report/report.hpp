// Prints a schedule from its journal.
#pragma once

#include <ostream>

#include "checker/search/run_scenario.hpp"

namespace smr::detail::check {

void print_settings(std::ostream& out, const scenario& plan);
// Prints the few events that explain the finding.
void print_explanation(std::ostream& out, structure_kind kind, const outcome& result);
void print_trace(std::ostream& out, structure_kind kind);

}  // namespace smr::detail::check
