// A histogram of latencies whose buckets are at most 1/32 as wide as their values.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

namespace smr::detail::bench {

class latency_histogram {
 public:
  void add(std::uint64_t ns) {
    const int shift = std::max(0, static_cast<int>(std::bit_width(ns)) - precision - 1);
    ++counts_[(static_cast<std::size_t>(shift) << precision) + (ns >> shift)];
    ++samples_;
    longest_ = std::max(longest_, ns);
  }

  void operator+=(const latency_histogram& other) {
    for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
    samples_ += other.samples_;
    longest_ = std::max(longest_, other.longest_);
  }

  [[nodiscard]] std::uint64_t samples() const { return samples_; }
  [[nodiscard]] std::optional<std::uint64_t> longest() const {
    return samples_ != 0 ? std::optional(longest_) : std::nullopt;
  }

  // The latency that one sample in `n` exceeds, or nothing if there are fewer samples than that.
  [[nodiscard]] std::optional<std::uint64_t> exceeded_by_one_in(std::uint64_t n) const {
    if (samples_ < n) return std::nullopt;
    std::size_t bucket = 0;
    for (std::uint64_t seen = counts_[0]; seen < samples_ - samples_ / n;) seen += counts_[++bucket];
    const std::size_t shift = std::max<std::size_t>(bucket >> precision, 1) - 1;
    const std::uint64_t least = (bucket - (shift << precision)) << shift;
    return std::min(longest_, least + (std::uint64_t{1} << shift) / 2);
  }

 private:
  static constexpr int precision = 5;

  std::vector<std::uint64_t> counts_ = std::vector<std::uint64_t>((65 - precision) << precision);
  std::uint64_t samples_ = 0;
  std::uint64_t longest_ = 0;
};

}  // namespace smr::detail::bench
