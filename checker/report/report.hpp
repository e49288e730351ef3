// Prints a schedule from its journal.
#pragma once

#include <ostream>

#include "checker/report/wording.hpp"
#include "checker/search/shrink.hpp"

namespace smr::detail::check {

void print_settings(std::ostream& out, const shrunk_schedule& found);
// Prints the events that matter to the finding, and its likely cause. The outcome is that of the journal's
// run.
void print_explanation(std::ostream& out, const subject_type& pair, const outcome& result,
                       word_numbers& words);
void print_trace(std::ostream& out, structure_kind kind, const outcome& result, word_numbers& words);

}  // namespace smr::detail::check
