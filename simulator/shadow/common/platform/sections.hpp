// Stands in for common/platform/sections.hpp: the simulated machine restarts sections itself.
#pragma once

#include "common/platform/atomic.hpp"
#include "common/platform/checkpoint.hpp"
#include "simulator/calls.hpp"

namespace smr::detail {

using sim::abandon_section;

struct thread_section {
  atomic<std::uint64_t>* word = nullptr;
  std::uint64_t inside = 0;
  checkpoint* resume = nullptr;
};

inline bool sections_available() { return true; }
inline void restart_sections() { sim::membarrier(true); }

// These look for faults of a host program, and there is none.
inline void refuse_operation_in_section() {}
inline void check_before_section(const thread_section& /*next*/) {}
inline void check_inside_section(const thread_section& /*entered*/) {}

inline thread_section this_thread_section() {
  static thread_local checkpoint resume{};
  return {static_cast<atomic<std::uint64_t>*>(sim::register_sections([] { resume.jump(); })), 1, &resume};
}

}  // namespace smr::detail
