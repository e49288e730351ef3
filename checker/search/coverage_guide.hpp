// Guides the search by coverage. Its corpus has a schedule for each kind of encounter. It proposes to run one
// again up to a rare encounter, and to branch there. So a bug that needs two unlikely things takes the sum of
// their costs, not the product (the idea is from Lemieux, Sen: "FairFuzz").
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "checker/scheduler/interleaving_coverage.hpp"
#include "checker/search/seed.hpp"

namespace smr::detail::check {

class coverage_guide {
 public:
  void learn(const seed& tried, std::uint64_t effort,
             std::span<const interleaving_coverage::encounter> encounters);
  // Some encounter must be known.
  seed propose();

  [[nodiscard]] std::size_t kinds_seen() const { return corpus_.size(); }

 private:
  struct corpus_entry {
    std::uint64_t visits = 0;  // schedules that came to such an encounter, or were sent there
    double weight = 0;         // of all those that it has come to
    seed schedule;
    std::uint64_t step = 0;
    std::uint64_t effort = 0;  // of that schedule

    // The less it is, the more a branch there is worth.
    [[nodiscard]] std::uint64_t spent() const { return visits * effort; }
  };

  std::vector<std::uint32_t> entry_of_kind_ =
      std::vector<std::uint32_t>(interleaving_coverage::kinds);  // index + 1
  std::vector<corpus_entry> corpus_;
  std::vector<std::uint32_t> promising_;  // indices
  random_bits random_;
};

}  // namespace smr::detail::check
