// What the threads of one schedule do, and under which settings. All of it follows from the seed.
#pragma once

#include <cstdint>
#include <vector>

#include "checker/judge/linearizability.hpp"
#include "checker/machine/execution.hpp"

namespace smr::detail::check {

enum class task_kind {
  operate,
  join,
  leave,
  stall,  // inside an operation, until the others have completed `value` more
  churn,  // updates, in a test of the garbage
  set_up,
  tear_down,
};

struct task : request {
  task_kind kind = task_kind::operate;
  // It rises along a script, and stays the same when other tasks are left out. 0 is the worker's first join.
  std::uint32_t number = 0;
};

struct script {
  bool joins_late = false;  // while the others are already at work
  std::vector<task> tasks;
  // So many of the last tasks are done only while another thread is stalled for something to happen.
  std::size_t spare = 0;
};

// Most schedules are brief, since that finds the most bugs in a second. The others go where those cannot.
enum class shape {
  brief,
  wide,      // many threads
  long_run,  // thousands of operations
  old,       // enough for a counter of 16 bits to wrap
};

enum class garbage_test_kind { none, stalled, fair };

struct scenario : schedule_setup {
  check::shape shape = shape::brief;
  settings config;
  unsigned structures = 1;
  key_type key_range = 1;
  std::vector<key_type> hot_keys;     // those that the workers use
  std::vector<key_type> keys;         // all, ascending, if there are range queries
  std::vector<key_type> spread_keys;  // what has become of the keys from 1 up, if they were spread
  std::vector<task> prefill;
  std::vector<script> workers;
  bool exceeds_stress_ranges = false;  // The pair may then refuse its tunables.
  bool reads_back = false;  // whether thread 0 ends by looking up each hot key, or by popping everything
  std::uint64_t most_effort = UINT64_MAX;  // after which the workers skip the rest of their scripts
  garbage_test_kind garbage_test = garbage_test_kind::none;
  bool allows_long_test = true;  // whether the garbage test may take seconds to reach a verdict
  static scenario draw(const subject_type& pair, std::uint64_t seed, memory_model model);
};

// Carries out a task of the kind `stall`.
inline void stall_for(member& self, unsigned structure, std::uint64_t operations) {
  std::uint64_t until = scheduler.operations() + operations;
  const auto sleep = [](void* time) { scheduler.sleep_interruptibly(*static_cast<std::uint64_t*>(time)); };
  self.stall(structure, sleep, &until);
}

inline bool is_sequence(structure_kind kind) {
  return kind == structure_kind::queue || kind == structure_kind::stack;
}

}  // namespace smr::detail::check
