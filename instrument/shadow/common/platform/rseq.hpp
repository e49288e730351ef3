// Stands in for common/platform/rseq.hpp: the simulated machine abandons sections itself.
#pragma once

#include <cstdint>

#include "common/platform/atomic.hpp"
#include "common/platform/checkpoint.hpp"
#include "instrument/calls.hpp"

namespace smr::detail {

struct thread_section {
  atomic<std::uint64_t>* word = nullptr;
  std::uint64_t inside = 0;
  checkpoint* resume = nullptr;
};

inline bool sections_available() { return true; }

inline thread_section this_thread_section() {
  static thread_local checkpoint resume{};
  void* word = instrument::register_sections([] { resume.jump(); });
  return {static_cast<atomic<std::uint64_t>*>(word), 1, &resume};
}

using instrument::abandon_section;
using instrument::restart_sections;

// These look for faults of a host program, and there is none.
inline void refuse_operation_in_section() {}
inline void check_before_section(const thread_section& /*next*/) {}
inline void check_inside_section(const thread_section& /*entered*/) {}

}  // namespace smr::detail
