// The words for operations and events, and the tables that hold them.
#pragma once

#include <map>
#include <ostream>
#include <string>
#include <vector>

#include "checker/report/events.hpp"
#include "checker/report/locations.hpp"
#include "checker/search/run_scenario.hpp"

namespace smr::detail::check {

// The words outside nodes that have a name so far. Tables that share this call a word by the same letter.
using word_numbers = std::map<const void*, std::size_t>;

// A row for each event, with its place in the source. The outcome must be that of the journal's run.
void print_events(std::ostream& out, structure_kind kind, const outcome& result, const selection& chosen,
                  const locations& source, word_numbers& words);
void print_calls(std::ostream& out, structure_kind kind, const std::vector<call>& calls);

}  // namespace smr::detail::check
