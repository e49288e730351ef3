// The header and the links of a node under a scheme that `counts_references`.
//
// A node's count is the number of links that point to it, plus the references that operations hold. Whoever
// drops the last one does not know the node's type, so the header also says how large the node is and where
// its links lie.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "common/bag.hpp"
#include "common/link.hpp"
#include "common/platform/stop.hpp"

namespace smr {

// The `link_word` of such a scheme. The scheme may keep its own bits above the address.
class counted_link {
 public:
  static constexpr unsigned address_bits = 48;

  // Drops the stamp that a scheme may keep above the address.
  static std::uintptr_t unstamped(std::uintptr_t word) {
    return word & ((std::uintptr_t{1} << address_bits) - 1);
  }

  explicit counted_link(std::uintptr_t initial) : word_(initial) {}
  [[nodiscard]] std::uintptr_t load(std::memory_order order) const { return word_.load(order); }
  atomic<std::uintptr_t>& word() { return word_; }
  [[nodiscard]] const atomic<std::uintptr_t>& word() const { return word_; }

 private:
  atomic<std::uintptr_t> word_;
};

// The `header` of such a scheme.
class counted_node {
 public:
  // One reference in `references`. The bits below it are for the scheme's own use.
  static constexpr std::uint32_t unit = 32;

  // A new node has one reference, which its creator holds.
  atomic<std::uint32_t> references{unit};

  // Null for a null link.
  static counted_node* target_of(std::uintptr_t word) {
    return static_cast<counted_node*>(node_of(counted_link::unstamped(word)));
  }

  [[nodiscard]] retired_node handle() const { return {this, std::size_t{words_} * 8}; }
  std::span<counted_link> outgoing_links() {
    return {reinterpret_cast<counted_link*>(this) + first_link_, link_count_};
  }

  // Returns whether the count was zero. The caller must keep the node from being freed meanwhile.
  bool increment() {
    const std::uint32_t before = references.fetch_add(unit, relaxed);
    if (before >= -unit) [[unlikely]]
      detail::stop_program("a node has more than 2^27 references");
    return before < unit;
  }

  // Returns whether the count is now zero. The thread that frees a node has to see all that the holders of
  // its references did, so each decrement both releases and acquires.
  bool decrement() { return references.fetch_sub(unit, acq_rel) < 2 * unit; }

  // Frees this node, which nobody can reach any more. For each link that is not null, `drop(word)` gives up
  // the link's reference, and returns true if its target is to be freed in the same way. `free(node)` gets
  // each node after its links.
  //
  // A chain can have millions of nodes, so this does not recurse. The way back from a node to its owner is
  // kept in the link that has just been followed.
  void free_with_links(const auto& drop, const auto& free) {
    counted_node* owner = nullptr;
    for (counted_node* node = this; node != nullptr;) {
      if (node->link_count_ == 0) {
        free(node->handle());
        node = owner;
        if (node != nullptr) owner = target_of(node->last_followed().load(relaxed));
        continue;
      }
      --node->link_count_;
      const std::uintptr_t word = node->last_followed().load(relaxed);
      if (target_of(word) == nullptr || !drop(word)) continue;
      if (node->link_count_ == 0) {
        free(node->handle());
      } else {
        node->last_followed().store(reinterpret_cast<std::uintptr_t>(std::exchange(owner, node)), relaxed);
      }
      node = target_of(word);
    }
  }

 private:
  friend struct detail::counting;
  enum fate : std::uint8_t { in_use, retired, discarded };

  atomic<std::uintptr_t>& last_followed() { return outgoing_links().data()[link_count_].word(); }

  std::uint16_t words_ = 0;
  std::uint8_t first_link_ = 0;  // in words
  std::uint8_t link_count_ : 6 = 0;
  std::uint8_t fate_ : 2 = in_use;
};

// The domain's side of counting.
struct detail::counting {
  template <class Node>
  static void describe(Node& node, std::size_t bytes) {
    counted_node& header = node;
    header.words_ = static_cast<std::uint16_t>(bytes / 8);
    if constexpr (has_links<Node>) {
      const auto links = node.links();
      const auto offset = reinterpret_cast<const char*>(links.data()) - reinterpret_cast<const char*>(&node);
      if (offset >= 2048 || links.size() > 63)
        stop_program("a counted node can have at most 63 links, which start in its first 2 KiB");
      header.first_link_ = static_cast<std::uint8_t>(offset / 8);
      header.link_count_ = links.size() & 63;
    }
  }

  // Neither frees the node. They only tell free() whether the meters have counted it as garbage.
  static void note_retired(retired_node node) { node.header<counted_node>().fate_ = counted_node::retired; }
  static void note_discarded(retired_node node) {
    node.header<counted_node>().fate_ = counted_node::discarded;
  }

  static void free(auto& heap, retired_node node) {
    const std::uint8_t fate = node.header<counted_node>().fate_;
    if (fate == counted_node::in_use) trace::unreferenced(node.address());
    fate == counted_node::retired ? heap.release(node) : heap.discard(node);
  }

  // For when no operation can reach the node, so that nothing need be deferred. It gives up one reference,
  // unless the node has none left, and frees all that then has none.
  static void drop_at_once(auto& heap, counted_node& node) {
    if (node.references.load(acquire) >= counted_node::unit && !node.decrement()) return;
    const auto drop = [](std::uintptr_t word) { return counted_node::target_of(word)->decrement(); };
    node.free_with_links(drop, [&heap](retired_node each) { free(heap, each); });
  }
};

}  // namespace smr
