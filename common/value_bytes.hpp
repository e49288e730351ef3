// Large values: bytes that follow each node with a `key` and a `value`, are filled from the key when the node
// is made, and are read back with the value. Their number is a setting, but whether there can be any is part
// of the domain's type, so that other domains pay nothing. The same holds for the text of the key, which
// comes before them, and for the padding of any node, which comes after.
#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>

#include "common/settings.hpp"
#include "common/text_keys.hpp"

namespace smr {

// In place of the allocator, it lets a domain honour `settings::value_bytes`, `key_bytes` and
// `node_padding`.
template <class Allocator>
struct with_value_bytes : Allocator {};

namespace detail {

template <class Allocator>
inline constexpr bool allows_value_bytes = false;
template <class Allocator>
inline constexpr bool allows_value_bytes<with_value_bytes<Allocator>> = true;

template <class Node>
concept holds_value = requires(const Node& node) {
  { node.key } -> std::convertible_to<std::uint64_t>;
  node.value;
};

// An allocator aligns a node only as far as its size implies, so a multiple of 16 has to stay one.
constexpr std::size_t with_padding(std::size_t bytes, std::size_t padding) {
  const std::size_t unit = bytes % 16 == 0 ? 16 : 8;
  return bytes + ((padding + unit - 1) & ~(unit - 1));
}

// What a domain puts behind its nodes.
template <bool Allowed>
class value_tail {
 public:
  explicit value_tail(const settings& /*config*/) {}

  [[nodiscard]] std::size_t padded(std::size_t bytes) const { return bytes; }

  template <class Node>
  static constexpr bool follows = false;
};

template <>
class value_tail<true> {
 public:
  explicit value_tail(const settings& config)
      : key_bytes_(config.key_bytes),
        key_words_((config.key_bytes + 7) / 8),
        words_((config.value_bytes + 7) / 8),
        padding_(config.node_padding) {}

  [[nodiscard]] std::size_t padded(std::size_t bytes) const { return with_padding(bytes, padding_); }

  template <class Node>
  static constexpr bool follows = holds_value<Node>;

  // An allocator aligns a node only as far as its size implies.
  template <class Node>
  [[nodiscard]] std::size_t bytes() const {
    return ((key_words_ + words_) * 8 + alignof(Node) - 1) / alignof(Node) * alignof(Node);
  }

  // The tail starts `offset` bytes into the node.
  void fill(void* node, std::size_t offset, std::uint64_t key) const {
    std::uint64_t* const text = static_cast<std::uint64_t*>(node) + offset / 8;
    key_text(key, key_bytes_).copy_to(text);
    std::uint64_t* const words = text + key_words_;
    for (std::size_t i = 0, count = words_; i < count; ++i) words[i] = word(key, i);
  }

  [[nodiscard]] bool is_intact(const void* node, std::size_t offset, std::uint64_t key,
                               const auto& read) const {
    const std::uint64_t* const words = static_cast<const std::uint64_t*>(node) + offset / 8 + key_words_;
    std::uint64_t damage = 0;
    for (std::size_t i = 0; i < words_; ++i) damage |= read(words[i]) ^ word(key, i);
    return damage == 0;
  }

 private:
  static std::uint64_t word(std::uint64_t key, std::size_t index) { return key * 0x9e3779b97f4a7c15 + index; }

  std::size_t key_bytes_;
  std::size_t key_words_;
  std::size_t words_;
  std::size_t padding_;
};

}  // namespace detail
}  // namespace smr
