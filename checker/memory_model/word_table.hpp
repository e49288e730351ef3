// A value for each 8-byte word of the address space, zero until it is written. The words of the arena index
// an array, and the others go through a hash table of pages.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <deque>

#include "checker/machine/arena.hpp"
#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

// Calls `visit(word, mask)` with the bytes that the range has in each word.
[[gnu::always_inline]] inline void for_each_word(const void* address, std::size_t bytes, const auto& visit) {
  auto at = reinterpret_cast<std::uintptr_t>(address);
  if (at % 8 + bytes <= 8) return visit(at / 8, static_cast<std::uint8_t>(((1U << bytes) - 1) << at % 8));
  for (const std::uintptr_t end = at + bytes; at < end;) {
    const std::uintptr_t count = std::min(8 - at % 8, end - at);
    visit(at / 8, static_cast<std::uint8_t>(((1U << count) - 1) << at % 8));
    at += count;
  }
}

template <class Value>
class word_table {
 public:
  // The reference lasts until clear().
  Value& operator[](std::uintptr_t word) {
    if (Value* value = in_arena(word)) return *value;
    const std::size_t at = place_of(word);
    if (index_[at].values == nullptr) add_page(at, word / page_words + 1);
    return (*index_[at].values)[word % page_words];
  }
  // May be null in place of zero.
  Value* find(std::uintptr_t word) {
    if (Value* value = in_arena(word)) return value;
    page* values = index_[place_of(word)].values;
    return values != nullptr ? &(*values)[word % page_words] : nullptr;
  }

  // Whether it has to be cleared before many more words are used.
  [[nodiscard]] bool is_nearly_full() const { return used_.size() > index_.size() / 2; }

  void clear(std::size_t arena_bytes_used) {
    std::fill_n(of_arena_, arena_bytes_used / 8 + 1, 0);
    for (const std::size_t at : used_) index_[at] = {};
    used_.clear();
  }

 private:
  static constexpr std::size_t page_words = 128;
  static constexpr unsigned index_bits = 18;
  using page = std::array<Value, page_words>;
  struct entry {
    std::uintptr_t number = 0;
    page* values = nullptr;
  };

  Value* in_arena(std::uintptr_t word) {
    const std::size_t offset = memory_arena::offset_of(reinterpret_cast<const void*>(word * 8));
    return offset < memory_arena::capacity ? &of_arena_[offset / 8] : nullptr;
  }

  [[nodiscard]] std::size_t place_of(std::uintptr_t word) const {
    const std::uintptr_t number = word / page_words + 1;
    std::size_t at = number * 0x9e3779b97f4a7c15 >> (64 - index_bits);
    while (index_[at].number != number && index_[at].number != 0) at = (at + 1) % index_.size();
    return at;
  }

  [[gnu::noinline]] void add_page(std::size_t at, std::uintptr_t number) {
    if (used_.size() == pages_.size()) pages_.emplace_back();
    index_[at] = {number, &(pages_[used_.size()] = {})};
    used_.push_back(at);
  }

  // It lasts as long as the process, and only the part that is used becomes resident.
  Value* of_arena_ = static_cast<Value*>(std::calloc(memory_arena::capacity / 8, sizeof(Value)));
  std::array<entry, std::size_t{1} << index_bits> index_;
  host_vector<std::size_t> used_;
  std::deque<page, host_allocator<page>> pages_;
};

}  // namespace smr::detail::check
