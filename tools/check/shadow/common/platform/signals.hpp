// Stands in for common/platform/signals.hpp: the simulated machine has signals of its own.
#pragma once

#include "tools/check/machine/calls.hpp"

namespace smr::detail {

using check::install_signal_handler;
using check::send_signal;
using check::signal_cookie;
using check::this_thread_address;
using check::unblock_signal;

}  // namespace smr::detail
