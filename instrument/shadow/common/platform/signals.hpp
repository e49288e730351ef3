// Stands in for common/platform/signals.hpp: the simulated machine has signals of its own.
#pragma once

#include "instrument/calls.hpp"

namespace smr::detail {

using instrument::send_signal;
using instrument::signal_cookie;
using instrument::this_thread_address;
using instrument::unblock_signal;

// It has one signal, and no host that could take it away.
inline bool choose_signal(int /*number*/) { return true; }
inline bool keep_signal_handler(std::uint64_t& /*seen*/) { return true; }
inline void install_signal_handler(void (*handler)(int), void (* /*after_fork*/)()) {
  instrument::install_signal_handler(handler);
}

}  // namespace smr::detail
