// Turns what would end or hang the process into findings, which can be replayed like any other.
#pragma once

namespace smr::detail::check {

void catch_crashes_and_hangs();

}  // namespace smr::detail::check
