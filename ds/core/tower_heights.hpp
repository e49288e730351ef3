// The heights of new skip list nodes. Each thread draws from a generator of its own, seeded by its id, so a
// run can be repeated and no cache line is shared.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "common/structure.hpp"

namespace smr::detail {

class tower_heights {
 public:
  // Sizes the slots and reservations of a skip list. It suits 2^24 keys, and many more cost only a few hops.
  static constexpr unsigned limit = 24;

  static constexpr std::array tunables{
      tunable{.name = "max_height",
              .value = 0,
              .least = 0,
              .most = limit,
              .stress_most = 4,
              .meaning = "the number of levels; 0 is the binary logarithm of the key range"},
      tunable{.name = "uniform_heights",
              .value = 0,
              .least = 0,
              .most = 1,
              .stress_most = 1,
              .meaning = "1 makes all heights equally likely; 0 makes each half as likely as the one below"},
      tunable{.name = "height_seed",
              .value = 0,
              .least = 0,
              .stress_most = 255,
              .meaning = "selects the sequence of heights that each thread draws"},
  };

  tower_heights(const settings& config, key_type key_range)
      : max_(static_cast<unsigned>(config.get("max_height"))),
        uniform_(config.get("uniform_heights") != 0),
        generators_(config.max_threads) {
    if (max_ == 0) max_ = std::clamp(static_cast<unsigned>(std::bit_width(key_range / 2)), 1U, limit);
    std::uint64_t stream = config.get("height_seed") * thread_limit;
    for (generator& each : generators_) each.state = mix(stream++);
  }

  [[nodiscard]] unsigned max() const { return max_; }

  // From 1 to max(). Only the thread that has this id may call it.
  unsigned draw(std::size_t thread_id) {
    const std::uint64_t bits = mix(generators_[thread_id].state += 0x9e3779b97f4a7c15);
    if (uniform_) return 1 + static_cast<unsigned>((bits >> 32) * max_ >> 32);
    return 1 + static_cast<unsigned>(std::countr_zero(bits | std::uint64_t{1} << (max_ - 1)));
  }

 private:
  struct alignas(cache_line) generator {
    std::uint64_t state = 0;
  };

  // SplitMix64. The standard engines are either kilobytes large or weak in the low bits that count here.
  static std::uint64_t mix(std::uint64_t bits) {
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
  }

  unsigned max_;
  bool uniform_;
  std::vector<generator> generators_;
};

}  // namespace smr::detail
