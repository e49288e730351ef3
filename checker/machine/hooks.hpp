// The checker's side of instrument/hooks.cpp and instrument/library.cpp.
#pragma once

#include <cstddef>
#include <cstdint>

#include "checker/library/library.hpp"
#include "checker/machine/access.hpp"

namespace smr::detail::instrument::machine {

using check::allocate, check::clock_ns, check::deallocate, check::refuse_background_thread, check::sleep_for;

using check::yield;
inline bool owns(const void* memory) { return check::memory_arena::holds(memory); }
inline std::size_t size_of(const void* memory) {
  const check::block* found = check::arena.block_at(memory);
  return found != nullptr ? found->bytes : 0;
}

[[gnu::always_inline]] inline void read(const void* address, std::size_t bytes) {
  check::access_plain(address, bytes, check::event_kind::read_field);
}
[[gnu::always_inline]] inline void write(const void* address, std::size_t bytes) {
  check::access_plain(address, bytes, check::event_kind::wrote_field);
}
inline void read_range(const void* address, std::size_t bytes) { read(address, bytes); }
inline void write_range(const void* address, std::size_t bytes) { write(address, bytes); }
inline void read_vptr(const void* /*address*/) {}
inline void write_vptr(const void* /*address*/) {}

// Notes the site of the hook's caller, and returns the order to use there. The upper bits of `order` are
// hints for lock elision.
[[gnu::always_inline]] inline check::order enter(int order, check::instruction what) {
  const auto asked = static_cast<check::order>(order & 0xff);
  return check::scheduler.running() ? check::enter(__builtin_return_address(0), what, asked) : asked;
}

template <class Word>
Word load_in_order(Word* address, check::order order) {
  if (!check::scheduler.running()) return *address;
  // x86 has no other way to read 16 bytes at once.
  if constexpr (sizeof(Word) == 16) return check::compare_exchange(address, 16, 0, 0, order, order);
  return static_cast<Word>(check::load(address, sizeof(Word), order));
}

template <class Word>
bool exchange_in_order(Word* address, Word* expected, Word desired, check::order success, int failure,
                       bool is_weak) {
  const Word wanted = *expected;
  bool failed = false;
  const auto found = static_cast<Word>(
      check::compare_exchange(address, sizeof(Word), wanted, desired, success,
                              static_cast<check::order>(failure & 0xff), is_weak ? &failed : nullptr));
  if (found != wanted) *expected = found;
  return found == wanted && !failed;
}

// The machine has only a CAS for 16 bytes.
template <class Word>
Word update_in_order(Word* address, change how, Word operand, check::order order) {
  if constexpr (sizeof(Word) == 16) {
    Word seen = load_in_order(address, check::order::relaxed);
    while (!exchange_in_order(address, &seen, changed(seen, how, operand), order, __ATOMIC_RELAXED, false)) {
    }
    return seen;
  } else {
    return static_cast<Word>(check::update(address, sizeof(Word), how, operand, order));
  }
}

template <class Word>
[[gnu::always_inline]] inline Word load(Word* address, int order) {
  return load_in_order(address, enter(order, check::instruction::load));
}

template <class Word>
[[gnu::always_inline]] inline void store(Word* address, Word value, int order) {
  if constexpr (sizeof(Word) == 16) {
    update_in_order(address, change::set, value, enter(order, check::instruction::store));
  } else {
    check::store(address, sizeof(Word), value, enter(order, check::instruction::store));
  }
}

template <class Word>
[[gnu::always_inline]] inline Word update(Word* address, change how, Word operand, int order) {
  return update_in_order(address, how, operand, enter(order, check::instruction::update));
}

template <class Word>
[[gnu::always_inline]] inline bool compare_exchange(Word* address, Word* expected, Word desired, int order,
                                                    int failure, bool is_weak) {
  return exchange_in_order(address, expected, desired, enter(order, check::instruction::update), failure,
                           is_weak);
}

[[gnu::always_inline]] inline void fence(int order) { check::fence(enter(order, check::instruction::fence)); }

}  // namespace smr::detail::instrument::machine
