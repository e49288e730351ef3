// Names the kind of mistake behind a finding, where the journal shows one of the well-known patterns.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "checker/report/events.hpp"
#include "checker/report/locations.hpp"

namespace smr::detail::check {

struct diagnosis {
  std::string sentences;
  selection evidence;  // the events that they mention
};

using guess = std::optional<diagnosis>;

// It is empty for any other kind of finding.
guess diagnose_use_after_free(const subject_type& pair, const finding& found, const locations& source);

// The most telling comes first.
std::vector<diagnosis> diagnose(const subject_type& pair, const finding& found, const locations& source);

}  // namespace smr::detail::check
