// Zipf's distribution, exactly, from a table of a few hundred entries whatever the range.
//
// The ranks are cut into bands, each a sixteenth as wide as its first rank. A draw picks a band by Walker's
// alias method, as if all its ranks were as likely as its first, then a rank in it, and rejects the excess.
// Within a band the weights differ so little that few draws need a power to decide.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "microbench/workload/random.hpp"

namespace smr::detail::bench {

class zipf {
 public:
  zipf(std::uint64_t ranks, double theta);

  // From 1 to `ranks`, with a probability proportional to rank^-theta.
  std::uint64_t draw(random_stream& random) const {
    for (;;) {
      const auto [column, coin] = random.below(bands_.size());
      const band& chosen = bands_[coin < bands_[column].keep ? column : bands_[column].alias];
      const auto [offset, chance] = random.below(chosen.width);
      const std::uint64_t rank = chosen.first + offset;
      if (chance <= chosen.surely || chance <= relative_weight(chosen.first, rank)) return rank;
    }
  }

 private:
  // Probabilities are in units of 2^-64.
  struct band {
    std::uint64_t first;
    std::uint64_t width;
    std::uint64_t surely;  // the relative weight of its last rank
    std::uint64_t keep;
    std::size_t alias;
  };

  [[nodiscard]] std::uint64_t relative_weight(std::uint64_t first, std::uint64_t rank) const;
  void pair_up(std::vector<double> weights);

  double theta_;
  std::vector<band> bands_;
};

}  // namespace smr::detail::bench
