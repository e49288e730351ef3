// A value for each 8-byte word of the address space, zero until it is written.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>

#include "tools/check/machine/host_vector.hpp"

namespace smr::detail::check {

template <class Value>
class word_table {
 public:
  // The reference lasts until clear().
  Value& operator[](std::uintptr_t word) {
    const std::uintptr_t number = word / page_words + 1;
    std::size_t at = number * 0x9e3779b97f4a7c15 >> (64 - index_bits);
    for (; index_[at].number != number; at = (at + 1) % index_.size()) {
      if (index_[at].number != 0) continue;
      add_page(at, number);
      break;
    }
    return (*index_[at].values)[word % page_words];
  }

  // Whether it has to be cleared before many more words are used.
  [[nodiscard]] bool crowded() const { return used_.size() > index_.size() / 2; }

  void clear() {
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

  [[gnu::noinline]] void add_page(std::size_t at, std::uintptr_t number) {
    if (used_.size() == pages_.size()) pages_.emplace_back();
    index_[at] = {number, &(pages_[used_.size()] = {})};
    used_.push_back(at);
  }

  std::array<entry, std::size_t{1} << index_bits> index_;
  host_vector<std::size_t> used_;
  std::deque<page, host_allocator<page>> pages_;
};

}  // namespace smr::detail::check
