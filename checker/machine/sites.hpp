// The places in the pair's code that call the machine: which have run, and with what order. One can be given
// a weaker order than its source says.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "checker/machine/host_vector.hpp"
#include "checker/memory_model/clocks.hpp"

namespace smr::detail::check {

enum class instruction : std::uint8_t { none, load, store, fenced_store, update, fence, membarrier };

class site_table {
 public:
  struct site {
    instruction what = instruction::none;  // if it has not run
    std::uint8_t orders = 0;               // that it ran with, as a mask
    std::uint8_t weakened_from = 0;        // likewise
    std::uint8_t weakened_to = 0;
  };

  // A site is known by the offset of its return address in `code`.
  void cover(std::span<const std::byte> code) {
    code_ = reinterpret_cast<std::uintptr_t>(code.data());
    sites_.assign(code.size() + 1, {});
  }

  struct entry {
    std::uint32_t site;  // 0 for a call from outside the pair, which keeps its order
    order ordering;      // to use
  };
  entry enter(const void* return_address, instruction what, order ordering) {
    const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(return_address) - code_;
    if (offset >= sites_.size()) return {0, ordering};
    site& it = sites_[offset];
    it.what = what;
    it.orders |= bit_of(ordering);
    const bool weakened = (it.weakened_from & bit_of(ordering)) != 0;
    return {static_cast<std::uint32_t>(offset), weakened ? static_cast<order>(it.weakened_to) : ordering};
  }

  [[nodiscard]] std::span<site> all() { return sites_; }
  [[nodiscard]] std::uintptr_t address_of(const site& it) const { return code_ + (&it - sites_.data()); }

  static std::uint8_t bit_of(order ordering) {
    return static_cast<std::uint8_t>(1U << static_cast<int>(ordering));
  }

 private:
  std::uintptr_t code_ = 0;
  host_vector<site> sites_;
};

}  // namespace smr::detail::check
