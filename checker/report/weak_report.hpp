// The part of a report that only the model `cpp` has: which accesses came before stores that were already
// made, and which orders would have prevented that.
#pragma once

#include <ostream>

#include "checker/report/events.hpp"
#include "checker/report/locations.hpp"

namespace smr::detail::check {

// The last few weak accesses in the journal that are likely to have led to the finding.
selection weak_accesses_behind(const finding& found);
// Null if the journal began later.
const event* store_missed_by(const event& access);

void print_prevention(std::ostream& out, const event& access, const locations& source);

}  // namespace smr::detail::check
