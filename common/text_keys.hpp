// Keys as text, for `settings::key_bytes`. A node keeps its integer key, and is followed by the same number
// in decimal, with zeros in front. That text sorts as the number does, and searches hash and compare it
// instead.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "common/settings.hpp"

namespace smr::detail {

// What a search looks for. It refers to a `key_text`. Without any text, it compares numbers.
struct text_goal {
  std::uint64_t key;
  const std::uint64_t* words;
  std::size_t word_count;

  // Negative, zero or positive, as `text` sorts before the goal, equals it or sorts after it.
  [[nodiscard]] int compare(const std::uint64_t* text) const {
    for (std::size_t i = 0; i < word_count; ++i) {
      if (text[i] != words[i]) return in_reading_order(text[i]) < in_reading_order(words[i]) ? -1 : 1;
    }
    return 0;
  }

 private:
  static std::uint64_t in_reading_order(std::uint64_t word) {
    return std::endian::native == std::endian::little ? __builtin_bswap64(word) : word;
  }
};

// The text of one key, filled up to whole words with null bytes.
class key_text {
 public:
  // Throws std::invalid_argument if the key has more digits than `bytes`, unless that is 0.
  key_text(std::uint64_t key, std::size_t bytes) : key_(key), word_count_((bytes + 7) / 8) {
    if (bytes == 0) return;
    words_[word_count_ - 1] = 0;
    char* const first = reinterpret_cast<char*>(words_.data());
    char* digit = first + bytes;
    for (; key != 0 && digit != first; key /= 10) *--digit = static_cast<char>('0' + key % 10);
    if (key != 0) [[unlikely]]
      refuse(bytes);
    std::fill(first, digit, '0');
  }
  key_text(const key_text&) = delete;
  key_text& operator=(const key_text&) = delete;

  [[nodiscard]] text_goal goal() const { return {key_, words_.data(), word_count_}; }

  void copy_to(std::uint64_t* text) const {
    for (std::size_t i = 0; i < word_count_; ++i) text[i] = words_[i];
  }

 private:
  [[noreturn, gnu::cold, gnu::noinline]] void refuse(std::size_t bytes) const {
    throw std::invalid_argument("the key " + std::to_string(key_) + " is longer than key_bytes, " +
                                std::to_string(bytes));
  }

  std::uint64_t key_;
  std::size_t word_count_;
  std::array<std::uint64_t, key_bytes_limit / 8> words_;  // Not cleared, as that would cost every operation.
};

// Turns the key of an operation into what its searches look for: `format.of(key).goal()`, for as long as the
// result of of() lives. Unless the domain allows text, that is the key itself.
template <bool AllowsText>
class key_format {
 public:
  struct number {
    std::uint64_t key;
    [[nodiscard]] std::uint64_t goal() const { return key; }
  };
  using goal_type = std::uint64_t;

  explicit key_format(const settings& /*config*/) {}
  [[nodiscard]] number of(std::uint64_t key) const { return {key}; }
};

template <>
class key_format<true> {
 public:
  using goal_type = text_goal;

  explicit key_format(const settings& config) : bytes_(config.key_bytes) {}
  [[nodiscard]] key_text of(std::uint64_t key) const { return {key, bytes_}; }

 private:
  std::size_t bytes_;
};

}  // namespace smr::detail
