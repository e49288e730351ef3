// How the searches of lists compare a node with their goal: an integer key, its text, or the end of a range.
#pragma once

#include <cstdint>

#include "common/nodes.hpp"
#include "common/range.hpp"
#include "common/text_keys.hpp"

namespace smr::detail {

template <class Domain>
using key_format_of = key_format<Domain::can_enlarge_nodes>;

inline key_type key_of(const text_goal& goal) { return goal.key; }
inline void visit_passed(const text_goal& /*goal*/, const void* /*node*/) {}

[[gnu::always_inline]] inline bool is_below(const auto* node, const auto& goal) {
  return node->key < key_of(goal);
}
[[gnu::always_inline]] inline bool is_above(const auto* node, const auto& goal) {
  return node->key > key_of(goal);
}
[[gnu::always_inline]] inline bool has_key(const auto* node, const auto& goal) {
  return node->key == key_of(goal);
}

inline const std::uint64_t* key_text_of(const auto* node) {
  return reinterpret_cast<const std::uint64_t*>(node) + own_bytes(node) / 8;
}

inline bool is_below(const auto* node, const text_goal& goal) {
  return goal.word_count == 0 ? node->key < goal.key : goal.compare(key_text_of(node)) < 0;
}
inline bool is_above(const auto* node, const text_goal& goal) {
  return goal.word_count == 0 ? node->key > goal.key : goal.compare(key_text_of(node)) > 0;
}
inline bool has_key(const auto* node, const text_goal& goal) {
  return goal.word_count == 0 ? node->key == goal.key : goal.compare(key_text_of(node)) == 0;
}

// Fibonacci hashing: the high bits of the result are the good ones.
inline std::uint64_t hash_of(key_type key) { return key * 0x9e3779b97f4a7c15; }

inline std::uint64_t hash_of(const text_goal& goal) {
  if (goal.word_count == 0) return hash_of(goal.key);
  std::uint64_t hash = 0;
  for (std::size_t i = 0; i < goal.word_count; ++i) {
    hash = hash_of(hash ^ goal.words[i]);
    hash ^= hash >> 32;  // A product carries no high bit downwards, and the digits that vary may be high.
  }
  return hash_of(hash);
}

}  // namespace smr::detail
