// Making nodes and finding their size again.
#pragma once

#include <cstddef>
#include <new>
#include <type_traits>
#include <utility>

#include "common/bag.hpp"
#include "common/platform/trace.hpp"

namespace smr::detail {

constexpr std::size_t round_to_words(std::size_t bytes) { return (bytes + 7) / 8 * 8; }

// A node whose size varies, or whose static type is only a base, has a member `bytes()`.
template <class Node>
retired_node handle_of(const Node* node) {
  if constexpr (requires { node->bytes(); }) {
    return {node, round_to_words(node->bytes())};
  } else {
    return {node, round_to_words(sizeof(Node))};
  }
}

// A node whose size varies has a static `bytes_for(...)`, which takes the arguments of its constructor.
template <class Node, class Header, class Heap, class... Args>
Node* construct_node(Heap& heap, Args&&... args) {
  static_assert(std::is_base_of_v<Header, Node>, "smrbench: a node must derive from the domain's `header`.");
  static_assert(std::is_trivially_destructible_v<Node>, "smrbench: a node cannot have a destructor.");
  static_assert(!std::is_polymorphic_v<Node>, "smrbench: a node cannot have virtual functions.");
  static_assert(alignof(Node) <= 16, "smrbench: a node can be at most 16-byte aligned.");
  static_assert(sizeof(Node) <= retired_node::max_bytes, "smrbench: a node must be smaller than 512 KiB.");
  std::size_t bytes = round_to_words(sizeof(Node));
  if constexpr (requires { Node::bytes_for(args...); }) bytes = round_to_words(Node::bytes_for(args...));
  void* memory = heap.allocate(bytes);
  trace::created(memory, bytes);
  try {
    return ::new (memory) Node(std::forward<Args>(args)...);
  } catch (...) {
    heap.discard({memory, bytes});
    throw;
  }
}

}  // namespace smr::detail
