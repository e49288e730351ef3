// SplitMix64, for schemes and structures that need repeatable random bits. The standard engines are either
// kilobytes large or weak in their low bits.
#pragma once

#include <cstdint>

namespace smr::detail {

class splitmix {
 public:
  explicit splitmix(std::uint64_t stream = 0) : state_(mix(stream)) {}

  std::uint64_t operator()() { return mix(state_ += 0x9e3779b97f4a7c15); }

 private:
  static std::uint64_t mix(std::uint64_t bits) {
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
  }

  std::uint64_t state_;
};

}  // namespace smr::detail
