// Retired nodes and the block bags that hold them (Brown: "Reclaiming Memory for Lock-Free Data Structures:
// There has to be a Better Way", section 4).
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "common/platform/trace.hpp"

namespace smr {

// A node's address and size in one word, so that it can be freed by size with no header and no virtual call.
// Linux hands out addresses above 48 bits only to programs that ask for them.
class retired_node {
 public:
  static constexpr std::size_t max_bytes = std::size_t{UINT16_MAX} * 8;

  retired_node() = default;
  // `bytes` is a multiple of 8.
  retired_node(const void* node, std::size_t bytes)
      : word_(reinterpret_cast<std::uintptr_t>(node) | (bytes / 8) << address_bits) {}
  // For schemes that chain nodes through their headers. The three low bits of a word are zero.
  static retired_node from_word(std::uintptr_t word) {
    retired_node node;
    node.word_ = word;
    return node;
  }

  [[nodiscard]] std::uintptr_t word() const { return word_; }
  [[nodiscard]] void* address() const {
    return reinterpret_cast<void*>(word_ & ((std::uintptr_t{1} << address_bits) - 1));
  }
  [[nodiscard]] std::size_t bytes() const { return (word_ >> address_bits) * 8; }
  // The scheme's header, which is the first thing in every node.
  template <class Header>
  [[nodiscard]] Header& header() const {
    return *static_cast<Header*>(address());
  }

  bool operator==(const retired_node&) const = default;

 private:
  static constexpr unsigned address_bits = 48;
  std::uintptr_t word_;
};

// One thread's stack of retired nodes, in blocks of 2 KiB. It never touches the nodes themselves.
class bag {
 public:
  // Tiny under the checker, whose short runs would otherwise never fill a block.
  static constexpr std::size_t block_size = detail::trace::enabled ? 2 : 255;

  bag() = default;
  bag(bag&& other) noexcept { swap(other); }
  bag& operator=(bag&&) = delete;
  ~bag() {
    while (top_ != nullptr) delete std::exchange(top_, top_->next);
    delete spare_;
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

  void push(retired_node node) {
    if (in_top_ == block_size) [[unlikely]]
      add_block();
    top_->nodes[in_top_++] = node;
    ++size_;
  }

  // The bag must not be empty.
  retired_node pop() {
    if (in_top_ == 0) [[unlikely]]
      drop_block();
    --size_;
    return top_->nodes[--in_top_];
  }

  // Empties the bag into `take(node)`, newest first.
  template <class Take>
  void drain(Take&& take) {
    while (!empty()) take(pop());
  }

  // Moves one full block, if `from` has any below its top one, in constant time.
  bool take_block(bag& from) {
    if (from.top_ == nullptr || from.top_->next == nullptr) return false;
    block* full = std::exchange(from.top_->next, from.top_->next->next);
    from.size_ -= block_size;
    if (top_ == nullptr) add_block();
    full->next = std::exchange(top_->next, full);
    size_ += block_size;
    return true;
  }

  // Moves everything, in no particular order.
  void take_all(bag& from) {
    if (empty()) return swap(from);
    while (take_block(from)) {
    }
    from.drain([this](retired_node node) { push(node); });
  }

  void swap(bag& other) noexcept {
    std::swap(top_, other.top_);
    std::swap(in_top_, other.in_top_);
    std::swap(size_, other.size_);
    std::swap(spare_, other.spare_);
  }

 private:
  struct block {
    block* next;
    retired_node nodes[block_size];
  };

  [[gnu::noinline]] void add_block() {
    block* fresh = spare_ != nullptr ? std::exchange(spare_, nullptr) : new block;
    fresh->next = std::exchange(top_, fresh);
    in_top_ = 0;
  }

  [[gnu::noinline]] void drop_block() {
    delete std::exchange(spare_, std::exchange(top_, top_->next));
    in_top_ = block_size;
  }

  block* top_ = nullptr;  // Every block below it is full.
  std::size_t in_top_ = block_size;
  std::size_t size_ = 0;
  block* spare_ = nullptr;  // Kept so that hovering around a block boundary allocates nothing.
};

}  // namespace smr
