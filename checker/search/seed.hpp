// Names a schedule under a memory model. 17 is a fresh one, and 17-412.9 takes variant 9 from its step 412
// on. a17 is aged: the scheme's counters start at an offset.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "checker/scheduler/scheduler.hpp"

namespace smr::detail::check {

struct seed {
  std::uint64_t root = 1;
  host_vector<branch> branches;  // in the order of their steps
  bool aged = false;

  // Throws std::invalid_argument.
  static seed parse(std::string_view text);
  [[nodiscard]] std::string text() const;
};

// Throws std::invalid_argument, which names the variable.
std::uint64_t positive_number(std::string_view variable, std::string_view text);

inline std::string_view name_of(memory_model model) { return model == memory_model::tso ? "tso" : "cpp"; }

}  // namespace smr::detail::check
