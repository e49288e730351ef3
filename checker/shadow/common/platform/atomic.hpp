// Stands in for common/platform/atomic.hpp: every access goes to the simulated machine. Each is inlined, so
// that the machine can tell its callers apart.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "checker/machine/calls.hpp"

namespace smr {

template <class T>
class atomic {
  static_assert(std::has_single_bit(sizeof(T)) && sizeof(T) <= 8,
                "smrbench: an atomic has 1, 2, 4 or 8 bytes; for 16 there is atomic_pair.");
  using order = std::memory_order;
  using change = detail::check::change;
  using bits =
      std::conditional_t<sizeof(T) == 8, std::uint64_t,
                         std::conditional_t<sizeof(T) == 4, std::uint32_t,
                                            std::conditional_t<sizeof(T) == 2, std::uint16_t, std::uint8_t>>>;
  using amount = std::conditional_t<std::is_pointer_v<T>, std::ptrdiff_t, T>;

 public:
  using value_type = T;
  static constexpr bool is_always_lock_free = true;

  constexpr atomic() = default;
  constexpr atomic(T initial) : value_(initial) {}
  atomic(const atomic&) = delete;
  atomic& operator=(const atomic&) = delete;

  [[nodiscard, gnu::always_inline]] T load(order ordering = order::seq_cst) const {
    return decode(detail::check::load(this, sizeof(T), ordering));
  }
  [[gnu::always_inline]] void store(T desired, order ordering = order::seq_cst) {
    detail::check::store(this, sizeof(T), encode(desired), ordering);
  }

  [[gnu::always_inline]] T exchange(T desired, order how = order::seq_cst) {
    return update(change::set, encode(desired), how);
  }
  [[gnu::always_inline]] T fetch_add(amount by, order how = order::seq_cst) {
    return update(change::add, scaled(by), how);
  }
  [[gnu::always_inline]] T fetch_sub(amount by, order how = order::seq_cst) {
    return update(change::add, -scaled(by), how);
  }
  [[gnu::always_inline]] T fetch_and(T mask, order how = order::seq_cst) {
    return update(change::bit_and, encode(mask), how);
  }
  [[gnu::always_inline]] T fetch_or(T mask, order how = order::seq_cst) {
    return update(change::bit_or, encode(mask), how);
  }
  [[gnu::always_inline]] T fetch_xor(T mask, order how = order::seq_cst) {
    return update(change::bit_xor, encode(mask), how);
  }

  [[gnu::always_inline]] bool compare_exchange_strong(T& expected, T desired, order success, order failure) {
    return compare_exchange(expected, desired, success, failure, nullptr);
  }
  [[gnu::always_inline]] bool compare_exchange_weak(T& expected, T desired, order success, order failure) {
    bool failed = false;
    return compare_exchange(expected, desired, success, failure, &failed) && !failed;
  }
  [[gnu::always_inline]] bool compare_exchange_strong(T& expected, T desired,
                                                      order ordering = order::seq_cst) {
    return compare_exchange_strong(expected, desired, ordering, ordering);
  }
  [[gnu::always_inline]] bool compare_exchange_weak(T& expected, T desired, order ordering = order::seq_cst) {
    return compare_exchange_weak(expected, desired, ordering, ordering);
  }

  void wait(T old, order ordering = order::seq_cst) const {
    while (encode(load(ordering)) == encode(old)) detail::check::wait();
  }
  void notify_one() {}
  void notify_all() {}
  [[nodiscard]] bool is_lock_free() const { return true; }

  [[gnu::always_inline]] operator T() const { return load(); }
  [[gnu::always_inline]] T operator=(T desired) { return store(desired), desired; }
  [[gnu::always_inline]] T operator+=(amount by) { return static_cast<T>(fetch_add(by) + by); }
  [[gnu::always_inline]] T operator-=(amount by) { return static_cast<T>(fetch_sub(by) - by); }
  [[gnu::always_inline]] T operator&=(T mask) { return fetch_and(mask) & mask; }
  [[gnu::always_inline]] T operator|=(T mask) { return fetch_or(mask) | mask; }
  [[gnu::always_inline]] T operator^=(T mask) { return fetch_xor(mask) ^ mask; }
  [[gnu::always_inline]] T operator++() { return *this += 1; }
  [[gnu::always_inline]] T operator--() { return *this -= 1; }
  [[gnu::always_inline]] T operator++(int) { return fetch_add(1); }
  [[gnu::always_inline]] T operator--(int) { return fetch_sub(1); }

 private:
  static bits encode(T value) { return __builtin_bit_cast(bits, value); }
  static T decode(std::uint64_t word) { return __builtin_bit_cast(T, static_cast<bits>(word)); }
  static std::uint64_t scaled(amount by) {
    if constexpr (std::is_pointer_v<T>) by *= sizeof(std::remove_pointer_t<T>);
    return static_cast<std::uint64_t>(by);
  }
  [[gnu::always_inline]] T update(change how, std::uint64_t operand, order ordering) {
    return decode(detail::check::update(this, sizeof(T), how, operand, ordering));
  }
  [[gnu::always_inline]] bool compare_exchange(T& expected, T desired, order success, order failure,
                                               bool* weak_failure) {
    const bits wanted = encode(expected);
    const auto found = static_cast<bits>(detail::check::compare_exchange(
        this, sizeof(T), wanted, encode(desired), success, failure, weak_failure));
    if (found != wanted) expected = decode(found);
    return found == wanted;
  }

  template <class Word>
  friend void store_and_fence(atomic<Word>& word, std::type_identity_t<Word> value);

  alignas(sizeof(T)) T value_{};
};

template <class T>
[[gnu::always_inline]] inline void store_and_fence(atomic<T>& word, std::type_identity_t<T> value) {
  detail::check::store_and_fence(&word, sizeof(T), atomic<T>::encode(value));
}

template <class T>
  requires std::is_scalar_v<T>
std::remove_cv_t<T> speculative_read(const T& data) {
  std::remove_cv_t<T> copy;
  detail::check::read_speculatively(&copy, const_cast<const std::remove_cv_t<T>*>(&data), sizeof(T));
  return copy;
}

namespace detail {

template <class T>
class unchecked_atomic {
 public:
  constexpr unchecked_atomic(T initial) : value_(initial) {}
  [[nodiscard, gnu::no_sanitize_thread]] T load(std::memory_order /*ordering*/) const { return value_; }
  [[gnu::no_sanitize_thread]] void store(T desired, std::memory_order /*ordering*/) { value_ = desired; }

 private:
  T value_;
};

[[gnu::always_inline]] inline void mfence() { check::fence(); }

}  // namespace detail

[[gnu::always_inline]] inline void store_load_fence() { detail::check::fence(); }
[[gnu::always_inline]] inline void tso_fence() { detail::check::tso_fence(); }
inline void compiler_fence() { asm volatile("" ::: "memory"); }
inline bool membarrier_available() { return true; }
[[gnu::always_inline]] inline void membarrier() { detail::check::membarrier(); }
inline void cpu_relax() { detail::check::wait(); }
inline void yield_cpu() { detail::check::yield(); }

template <class Half>
struct alignas(2 * sizeof(Half)) atomic_pair {
  static_assert(sizeof(Half) == 4 || sizeof(Half) == 8);

  struct value {
    Half first;
    Half second;
    bool operator==(const value&) const = default;
  };

  atomic<Half> first{};
  atomic<Half> second{};

  [[nodiscard, gnu::always_inline]] value load() const
    requires(sizeof(Half) == 4)
  {
    return std::bit_cast<value>(detail::check::load(this, sizeof(value), std::memory_order_acquire));
  }

  [[gnu::always_inline]] bool compare_exchange(value& expected, value desired) {
    using both = std::conditional_t<sizeof(Half) == 4, std::uint64_t, detail::check::wide>;
    const auto wanted = std::bit_cast<both>(expected);
    const auto found = static_cast<both>(
        detail::check::compare_exchange(this, sizeof(value), wanted, std::bit_cast<both>(desired)));
    expected = std::bit_cast<value>(found);
    return found == wanted;
  }
};

}  // namespace smr
