// The pace of the global era clock, for every scheme that stamps nodes with their birth.
#pragma once

#include "common/scheme.hpp"

namespace smr::detail {

inline constexpr tunable era_every_tunable{
    .name = "era_every",
    .value = 110,
    .least = 0,
    .stress_most = 1,
    .meaning =
        "a thread advances the era after this many allocations for each thread (epochf); 0 at every one"};

// Era 0 means that nothing is reserved.
inline constexpr std::uint64_t first_era = 1;

// Tells one thread at which of its allocations to advance the clock.
class era_pacer {
 public:
  explicit era_pacer(const auto& context) : every_(context.tunable("era_every")) {}

  bool is_due(const auto& context) {
    if (--countdown_ > 0) [[likely]]
      return false;
    countdown_ = static_cast<std::int64_t>(every_ * context.peers().size());
    return true;
  }

 private:
  std::uint64_t every_;
  std::int64_t countdown_ = 0;
};

}  // namespace smr::detail
