#include "microbench/workload/zipf.hpp"

#include <algorithm>
#include <numeric>

namespace smr::detail::bench {
namespace {

std::uint64_t as_fraction(double probability) {
  return probability >= 1 ? UINT64_MAX : static_cast<std::uint64_t>(std::max(probability, 0.0) * 0x1p64);
}

}  // namespace

zipf::zipf(std::uint64_t ranks, double theta) : theta_(theta) {
  std::vector<double> weights;
  for (std::uint64_t first = 1; first <= ranks; first += bands_.back().width) {
    const std::uint64_t width = std::clamp<std::uint64_t>(first / 16, 1, ranks - first + 1);
    bands_.push_back({first, width, relative_weight(first, first + width - 1), UINT64_MAX, bands_.size()});
    weights.push_back(static_cast<double>(width) * std::pow(static_cast<double>(first), -theta));
  }
  pair_up(std::move(weights));
}

std::uint64_t zipf::relative_weight(std::uint64_t first, std::uint64_t rank) const {
  return as_fraction(std::pow(static_cast<double>(first) / static_cast<double>(rank), theta_));
}

// Vose's construction: each band below the mean weight is topped up from one above it.
void zipf::pair_up(std::vector<double> weights) {
  const double mean = std::reduce(weights.begin(), weights.end()) / static_cast<double>(weights.size());
  std::vector<std::size_t> light;
  std::vector<std::size_t> heavy;
  for (std::size_t i = 0; i < weights.size(); ++i) (weights[i] < mean ? light : heavy).push_back(i);
  while (!light.empty() && !heavy.empty()) {
    const std::size_t taker = light.back();
    const std::size_t giver = heavy.back();
    light.pop_back();
    bands_[taker].keep = as_fraction(weights[taker] / mean);
    bands_[taker].alias = giver;
    weights[giver] -= mean - weights[taker];
    if (weights[giver] < mean) {
      heavy.pop_back();
      light.push_back(giver);
    }
  }
}

}  // namespace smr::detail::bench
