// Stands in for common/platform/stop.hpp: what would end the program is a finding.
#pragma once

#include "checker/machine/finding.hpp"

namespace smr::detail {

[[noreturn]] inline void stop_program(const char* why) { check::fail(check::fault::misuse, why); }

}  // namespace smr::detail
