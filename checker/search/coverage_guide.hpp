// Guides the search by coverage. Its corpus has a schedule for each kind of encounter. It proposes to run one
// again up to a rare encounter, and to branch there. So a bug that needs two unlikely things takes the sum of
// their costs, not the product (the idea is from Lemieux, Sen: "FairFuzz").
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "checker/scheduler/interleaving_coverage.hpp"
#include "checker/search/seed.hpp"

namespace smr::detail::check {

class coverage_guide {
 public:
  void learn(const seed& tried, std::span<const interleaving_coverage::encounter> encounters);
  // It returns nothing until some encounter is known.
  std::optional<seed> propose();

  [[nodiscard]] std::size_t kinds_seen() const { return corpus_.size(); }

 private:
  struct corpus_entry {
    std::uint64_t visits = 0;  // schedules that came to such an encounter, or were sent there
    seed schedule;
    std::uint64_t step = 0;
  };

  std::vector<std::uint32_t> entry_of_kind_ =
      std::vector<std::uint32_t>(interleaving_coverage::kinds);  // index + 1
  std::vector<corpus_entry> corpus_;
  random_bits random_;
};

}  // namespace smr::detail::check
