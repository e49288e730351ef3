// A schedule written down as the list of its decisions. A seed gives a schedule only as a whole, but parts of
// a recording can be left out, and what remains is still a schedule. That is how a finding is shrunk.
#pragma once

#include <compare>
#include <cstdint>

#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

// How far a thread has come. It is counted from the start of the thread's task, and then from the latest
// milestone, so that it keeps its meaning when another task is left out or a search gets shorter.
struct position {
  std::uint32_t task = 0;
  std::uint32_t milestones = 0;  // read-modify-writes, signals, retires, rare paths and waits
  std::uint32_t steps = 0;

  auto operator<=>(const position&) const = default;
};
inline constexpr position end_of_thread{.task = UINT32_MAX};

enum class choice : std::uint8_t {
  preempt,  // The thread of the next decision runs, although this one could go on with its task.
  yield,    // Likewise, where this one waits, stalls, ends or is between two tasks.
  drain,
  take_signal,
  abandon_section,
};

// The thread runs until it has reached `at` or passed it. Then the choice takes effect.
struct decision {
  unsigned crew;  // which call of run_workers() has started the thread
  unsigned thread;
  position at;
  choice what;
  // For `drain`: whose buffer, and how many stores stay in it.
  unsigned buffer = 0;
  unsigned stores_left = 0;
  std::uint64_t step = 0;  // when it was recorded
};

// An access that comes before `age` stores which are already in memory. An age of 0 is a CAS that fails for
// no reason.
struct weak_access {
  unsigned crew;
  unsigned thread;
  position at;
  unsigned age;
  std::uint64_t step;
};

struct recording {
  host_vector<decision> decisions;
  host_vector<weak_access> weak_accesses;
};

}  // namespace smr::detail::check
