// The places in the pair's code that call the machine: which have run, and with what order. One can be given
// a weaker order than its source says. The processes that are forked later all note what they run here.
#pragma once

#include <sys/mman.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include "checker/memory_model/clocks.hpp"

namespace smr::detail::check {

enum class instruction : std::uint8_t { none, load, store, fenced_store, update, fence, membarrier };

class site_table {
 public:
  struct site {
    std::atomic<instruction> what;     // `none` if it has not run
    std::atomic<std::uint8_t> orders;  // that it ran with, as a mask
    std::uint8_t weakened_from;        // likewise
    std::uint8_t weakened_to;
  };

  // A site is known by the offset of its return address in `code`.
  void cover(std::span<const std::byte> code) {
    code_ = reinterpret_cast<std::uintptr_t>(code.data());
    sites_ = shared_zeros<site>(code.size() + 1);
    slots_ = shared_zeros<std::atomic<bool>>(most_slots);
  }

  struct entry {
    std::uint32_t site;  // 0 for a call from outside the pair, which keeps its order
    order ordering;      // to use
  };
  entry enter(const void* return_address, instruction what, order ordering) {
    const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(return_address) - code_;
    if (offset >= sites_.size()) return {0, ordering};
    site& it = sites_[offset];
    if ((it.orders & bit_of(ordering)) == 0) [[unlikely]] {
      it.what = what;
      it.orders |= bit_of(ordering);
    }
    const bool weakened = (it.weakened_from & bit_of(ordering)) != 0;
    return {static_cast<std::uint32_t>(offset), weakened ? static_cast<order>(it.weakened_to) : ordering};
  }

  void note_slot(unsigned slot) {
    if (slot < slots_.size() && !slots_[slot]) slots_[slot] = true;
  }
  [[nodiscard]] bool has_held_a_node(unsigned slot) const { return slot >= slots_.size() || slots_[slot]; }

  [[nodiscard]] std::span<site> all() { return sites_; }
  [[nodiscard]] std::uintptr_t address_of(const site& it) const { return code_ + (&it - sites_.data()); }

  static std::uint8_t bit_of(order ordering) {
    return static_cast<std::uint8_t>(1U << static_cast<int>(ordering));
  }

 private:
  static constexpr std::size_t most_slots = 4096;

  template <class T>
  static std::span<T> shared_zeros(std::size_t count) {
    void* memory =
        mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) throw std::bad_alloc();
    return {static_cast<T*>(memory), count};
  }

  std::uintptr_t code_ = 0;
  std::span<site> sites_;
  std::span<std::atomic<bool>> slots_;
};

}  // namespace smr::detail::check
