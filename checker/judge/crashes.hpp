// Turns what would end or hang the process into findings, which can be replayed like any other.
#pragma once

namespace smr::detail::check {

// Each process that runs schedules calls this once. It starts a thread.
void catch_crashes_and_hangs();

}  // namespace smr::detail::check
