// The driver's random numbers.
#pragma once

#include <array>
#include <bit>
#include <cstdint>

#include "common/splitmix.hpp"

namespace smr::detail::bench {

__extension__ using uint128 = unsigned __int128;

// What a stream is for. Each purpose, thread and trial has its own.
enum class purpose : std::uint64_t { prefill, operations, key_layout, latency, sampler, warmup, turns };

// SplitMix64, whose state is one register, started at a hash of what the stream is for.
class random_stream {
 public:
  random_stream(std::uint64_t seed, std::uint64_t trial, purpose use, std::uint64_t thread = 0)
      : bits_(seed) {
    for (const std::uint64_t part : {trial, static_cast<std::uint64_t>(use), thread})
      bits_ = splitmix(next() ^ part);
  }

  std::uint64_t next() { return bits_(); }

  struct draw {
    std::uint64_t index;
    std::uint64_t fraction;  // in units of 2^-64
  };

  // One number times `bound`: the integer part and the fraction. Whatever the index, the fraction takes
  // 2^64 / bound evenly spaced values, so it serves as a second, independent draw.
  draw below(std::uint64_t bound) {
    const uint128 product = uint128{next()} * bound;
    return {static_cast<std::uint64_t>(product >> 64), static_cast<std::uint64_t>(product)};
  }

 private:
  splitmix bits_;
};

// A random bijection of 0..size-1 that needs no table. Each round is a bijection of the next power of two,
// and a result that is too large goes through again. Four rounds scatter, but a fair sample takes more.
template <std::size_t Rounds>
class permutation {
 public:
  permutation(std::uint64_t size, random_stream random)
      : size_(size), mask_(std::bit_ceil(size | 8) - 1), shift_((std::popcount(mask_) + 1) / 2) {
    for (std::uint64_t& key : keys_) key = random.next();
  }

  std::uint64_t operator()(std::uint64_t index) const {
    do {
      for (const std::uint64_t key : keys_) {
        index = (index + key) * 0xbf58476d1ce4e5b9 & mask_;
        index ^= index >> shift_;
      }
    } while (index >= size_);
    return index;
  }

 private:
  std::uint64_t size_;
  std::uint64_t mask_;
  int shift_;
  std::array<std::uint64_t, Rounds> keys_{};
};

}  // namespace smr::detail::bench
