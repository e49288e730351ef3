// One thread's stores on their way to memory, oldest first (Sewell, Sarkar, Owens, Zappa Nardelli, Myreen:
// "x86-TSO").
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>

#include "checker/machine/host_vector.hpp"
#include "checker/memory_model/clocks.hpp"

namespace smr::detail::check {

static_assert(std::endian::native == std::endian::little);

// memcpy for the size of an atomic, without the call.
inline void copy_word(void* to, const void* from, std::size_t bytes) {
  if (bytes == 8) return void(std::memcpy(to, from, 8));
  if (bytes == 4) return void(std::memcpy(to, from, 4));
  if (bytes == 2) return void(std::memcpy(to, from, 2));
  std::memcpy(to, from, 1);
}

inline std::uint64_t read_memory(const void* address, std::size_t bytes) {
  std::uint64_t value = 0;
  copy_word(&value, address, bytes);
  return value;
}

class store_buffer {
 public:
  static constexpr std::size_t capacity = happens_before::store_slots;

  void reset(unsigned owner, const std::uint64_t& clock) {
    owner_ = owner;
    clock_ = &clock;
    issued_ = drained_ = filter_ = 0;
    drained_at_.clear();
  }

  [[nodiscard]] bool empty() const { return issued_ == drained_; }
  [[nodiscard]] unsigned size() const { return static_cast<unsigned>(issued_ - drained_); }
  [[nodiscard]] std::size_t issued() const { return issued_; }
  // The step at which the first `stores` stores had all reached memory, which they must have by now.
  [[nodiscard]] std::uint64_t visible_at(std::size_t stores) const {
    return stores == 0 ? 0 : drained_at_[stores - 1];
  }

  // The frame of a store `on_own_stack` may be gone by the time that it drains. So it goes to memory at once,
  // and the buffer keeps the value that other threads are to see until then.
  void push(void* address, std::size_t bytes, std::uint64_t value, std::memory_order ordering,
            bool on_own_stack);

  // What another thread sees on the owner's stack.
  [[nodiscard]] std::uint64_t load_from_outside(const void* address, std::size_t bytes) const {
    std::uint64_t value = read_memory(address, bytes);
    for (std::size_t count = size(); count > 0; --count) {
      const entry& each = entries_[(drained_ + count - 1) % capacity];
      for (std::size_t byte = 0; each.replaced && byte < each.bytes; ++byte) {
        const auto at =
            static_cast<std::size_t>(each.address + byte - static_cast<const std::byte*>(address));
        if (at < bytes)
          reinterpret_cast<std::byte*>(&value)[at] = static_cast<std::byte>(*each.replaced >> 8 * byte);
      }
    }
    return value;
  }

  // As in hardware, a load that a pending store covers only in part waits for that store.
  std::uint64_t load(const void* address, std::size_t bytes) {
    if (const std::size_t count = through_last(address, bytes); count != 0) {
      const entry& last = entries_[(drained_ + count - 1) % capacity];
      const std::ptrdiff_t offset = static_cast<const std::byte*>(address) - last.address;
      if (offset >= 0 && static_cast<std::size_t>(offset) + bytes <= last.bytes)
        return read_memory(reinterpret_cast<const std::byte*>(&last.value) + offset, bytes);
      drain(count);
    }
    return read_memory(address, bytes);
  }

  // If not, no store to this range is pending.
  [[nodiscard]] bool may_have(const void* address, std::size_t bytes) const {
    return (filter_ & (bytes <= 8 ? filter_bit(address) : UINT64_MAX)) != 0;
  }

  // How many stores have to drain before none is left in this range.
  [[nodiscard]] std::size_t through_last(const void* address, std::size_t bytes) const {
    if (!may_have(address, bytes)) return 0;
    const auto* first = static_cast<const std::byte*>(address);
    for (std::size_t count = size(); count > 0; --count) {
      const entry& each = entries_[(drained_ + count - 1) % capacity];
      if (each.address < first + bytes && first < each.address + each.bytes) return count;
    }
    return 0;
  }

  void drain(std::size_t count);
  void drain_through(const void* address, std::size_t bytes) {
    if (may_have(address, bytes)) [[unlikely]]
      drain(through_last(address, bytes));
  }
  void drain() {
    if (!empty()) drain(size());
  }

 private:
  struct entry {
    std::byte* address;
    std::size_t bytes;
    std::uint64_t value;
    std::optional<std::uint64_t> replaced;
  };

  static std::uint64_t filter_bit(const void* address) {
    return std::uint64_t{1} << (reinterpret_cast<std::uintptr_t>(address) / 8 % 64);
  }

  std::size_t issued_ = 0;
  std::size_t drained_ = 0;
  std::uint64_t filter_ = 0;  // Has the bit of every word with a pending store, so that few loads search.
  std::array<entry, capacity> entries_{};
  host_vector<std::uint64_t> drained_at_;
  const std::uint64_t* clock_ = nullptr;
  unsigned owner_ = 0;
};

}  // namespace smr::detail::check
