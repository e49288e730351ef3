// Stands in for common/host/process.hpp: the simulated machine has one module, and never forks.
#pragma once

#include <cstdint>

#include "common/platform/stop.hpp"
#include "instrument/calls.hpp"

namespace smr::detail {

struct fork_watcher {
  fork_watcher(void (* /*in_child*/)(void*), void* /*owner*/) {}
};

inline std::uintptr_t this_thread_identity() { return instrument::this_thread_address(); }

}  // namespace smr::detail
