// How a simulated machine sees the accesses of a pair. The pair is compiled with -fsanitize=thread, which
// makes a call of every access, and is linked with these functions in place of the sanitizer's.
//
// This file is compiled once for the checker and once for the simulator. Each time, that program's hooks.hpp
// is included ahead of it and defines `namespace machine`. Those functions are inlined into the hooks, so
// that their return address is a place in the pair.
#include <cstddef>
#include <cstdint>

#include "instrument/rmw_kind.hpp"

namespace machine = smr::detail::instrument::machine;
using smr::detail::instrument::change;

// NOLINTBEGIN(bugprone-reserved-identifier, bugprone-macro-parentheses): the compiler chooses these names.
extern "C" {
void __tsan_init() {}
void __tsan_func_entry(void* /*caller*/) {}
void __tsan_func_exit() {}
void __tsan_vptr_read(void* address) { machine::read_vptr(address); }
void __tsan_vptr_update(void* address, void* /*table*/) { machine::write_vptr(address); }
// These are annotations for the sanitizer, which liburcu makes from 0.15 on. They access nothing.
void __tsan_acquire(void* /*address*/) {}
void __tsan_release(void* /*address*/) {}
// libstdc++ describes the lock of a std::atomic<std::shared_ptr> by these. Its memory orders alone do not
// make it one.
void __tsan_mutex_destroy() {}
void __tsan_mutex_pre_lock() {}
void __tsan_mutex_post_lock() { machine::fence(__ATOMIC_ACQUIRE); }
int __tsan_mutex_pre_unlock() {
  machine::fence(__ATOMIC_RELEASE);
  return 0;
}
void __tsan_mutex_post_unlock() {}
void __tsan_mutex_pre_signal() {}
void __tsan_mutex_post_signal() {}
void __tsan_read_range(void* address, std::size_t bytes) { machine::read_range(address, bytes); }
void __tsan_write_range(void* address, std::size_t bytes) { machine::write_range(address, bytes); }
void __tsan_atomic_thread_fence(int order) { machine::fence(order); }
void __tsan_atomic_signal_fence(int /*order*/) {}

#define SMR_PLAIN_HOOKS(bytes)                                                        \
  void __tsan_read##bytes(void* address) { machine::read(address, bytes); }           \
  void __tsan_write##bytes(void* address) { machine::write(address, bytes); }         \
  void __tsan_unaligned_read##bytes(void* address) { machine::read(address, bytes); } \
  void __tsan_unaligned_write##bytes(void* address) { machine::write(address, bytes); }

#define SMR_UPDATE_HOOK(bits, Word, name, how, operand)                     \
  Word __tsan_atomic##bits##_##name(Word* address, Word value, int order) { \
    return machine::update<Word>(address, change::how, operand, order);     \
  }

#define SMR_CAS_HOOK(bits, Word, name, is_weak)                                                             \
  int __tsan_atomic##bits##_compare_exchange_##name(Word* address, Word* expected, Word desired, int order, \
                                                    int failure) {                                          \
    return machine::compare_exchange(address, expected, desired, order, failure, is_weak);                  \
  }

// clang calls the last of these for a weak CAS too.
#define SMR_HOOKS(bytes, bits, Word)                                                                     \
  SMR_PLAIN_HOOKS(bytes)                                                                                 \
  Word __tsan_atomic##bits##_load(Word* address, int order) { return machine::load(address, order); }    \
  void __tsan_atomic##bits##_store(Word* address, Word value, int order) {                               \
    machine::store(address, value, order);                                                               \
  }                                                                                                      \
  SMR_UPDATE_HOOK(bits, Word, exchange, set, value)                                                      \
  SMR_UPDATE_HOOK(bits, Word, fetch_add, add, value)                                                     \
  SMR_UPDATE_HOOK(bits, Word, fetch_sub, add, -value)                                                    \
  SMR_UPDATE_HOOK(bits, Word, fetch_and, bit_and, value)                                                 \
  SMR_UPDATE_HOOK(bits, Word, fetch_or, bit_or, value)                                                   \
  SMR_UPDATE_HOOK(bits, Word, fetch_xor, bit_xor, value)                                                 \
  SMR_UPDATE_HOOK(bits, Word, fetch_nand, bit_nand, value)                                               \
  SMR_CAS_HOOK(bits, Word, strong, false)                                                                \
  SMR_CAS_HOOK(bits, Word, weak, true)                                                                   \
  Word __tsan_atomic##bits##_compare_exchange_val(Word* address, Word expected, Word desired, int order, \
                                                  int failure) {                                         \
    machine::compare_exchange(address, &expected, desired, order, failure, false);                       \
    return expected;                                                                                     \
  }

SMR_HOOKS(1, 8, std::uint8_t)
SMR_HOOKS(2, 16, std::uint16_t)
SMR_HOOKS(4, 32, std::uint32_t)
SMR_HOOKS(8, 64, std::uint64_t)
SMR_HOOKS(16, 128, smr::detail::instrument::wide)
}
// NOLINTEND(bugprone-reserved-identifier, bugprone-macro-parentheses)
