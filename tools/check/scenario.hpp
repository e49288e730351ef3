// What the threads of one schedule do, and under which settings. All of it follows from the seed.
#pragma once

#include <cstdint>
#include <vector>

#include "tools/check/history.hpp"
#include "tools/check/machine/policy.hpp"

namespace smr::detail::check {

enum class chore {
  operate,
  join,
  leave,
  stall,  // inside an operation, until the others have completed `value` more
  hold,   // stalls for as long as another thread churns
  churn,  // updates until it is clear whether garbage stops growing
  set_up,
  tear_down,
};

struct task : request {
  check::chore chore = chore::operate;
};

struct script {
  bool joins_late = false;  // while the others are already at work
  std::vector<task> tasks;
};

struct scenario {
  settings config;
  bool reuses_addresses = false;
  unsigned structures = 1;
  key_type key_range = 1;
  std::vector<task> prefill;
  std::vector<script> workers;
  bool reads_back = false;  // whether thread 0 ends by looking up each key used, or by popping everything
  bool measures_growth = false;
  check::policy policy;
  std::uint64_t scheduler_seed = 0;

  static scenario draw(const subject_type& pair, std::uint64_t seed);
};

inline bool is_sequence(structure_kind kind) {
  return kind == structure_kind::queue || kind == structure_kind::stack;
}

}  // namespace smr::detail::check
