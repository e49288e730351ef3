// How many retires pay for one scan. A scan takes a cache line from every thread, so with a fixed period the
// cost of a retire would grow with their number, which Michael's hazard pointers avoid in the same way.
#pragma once

#include <algorithm>
#include <cstddef>

#include "common/scheme.hpp"

namespace smr::detail {

// This is what `scan_factor` is for hazard pointers. It has another name because saved experiment files that
// set `scan_factor` must keep their trials.
inline constexpr tunable scan_growth_tunable{
    .name = "scan_growth",
    .value = 2,
    .least = 0,
    .meaning = "retires between two scans for each slot or reservation of all threads, if that makes more"};

inline constexpr std::array scan_period_tunables{
    tunable{.name = "scan_every", .value = 120, .meaning = "the fewest retires between two scans (emptyf)"},
    scan_growth_tunable,
};

class scan_period {
 public:
  explicit scan_period(const auto& context, std::string_view least = "scan_every")
      : least_(context.tunable(least)), factor_(context.tunable("scan_growth")) {}

  [[nodiscard]] std::size_t least() const { return least_; }
  [[nodiscard]] std::size_t of(const auto& context, unsigned reservations_each) const {
    return std::max(least_, factor_ * context.peers().size() * reservations_each);
  }

 private:
  std::size_t least_;
  std::size_t factor_;
};

}  // namespace smr::detail
