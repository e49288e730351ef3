// How the checker sees plain accesses and allocations. A pair is compiled with -fsanitize=thread, which puts
// a call ahead of every access, and is linked with these functions instead of the sanitizer's.
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>

#include "tools/check/machine/access.hpp"
#include "tools/check/machine/calls.hpp"

namespace check = smr::detail::check;

namespace {

void on_read(const void* address, std::size_t bytes) {
  check::access_plain(address, bytes, check::deed::read_field);
}
void on_write(const void* address, std::size_t bytes) {
  check::access_plain(address, bytes, check::deed::wrote_field);
}

[[noreturn]] void refuse_std_atomic() {
  check::fail(check::fault::misuse, "the checker cannot schedule std::atomic; use smr::atomic");
}

// Counters are relaxed, and the guards of statics are not in the arena.
void allow_if_relaxed(const void* address, int order) {
  if (order != __ATOMIC_RELAXED && check::memory_arena::holds(address)) refuse_std_atomic();
}

void* allocate(std::size_t bytes, std::size_t alignment) {
  if (check::arena.serving) return check::arena.allocate(bytes, alignment, check::stage::object).start;
  void* memory = alignment == 0 ? std::malloc(bytes) : std::aligned_alloc(alignment, bytes);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void deallocate(void* memory) {
  if (!check::memory_arena::holds(memory)) return std::free(memory);
  if (!check::arena.serving) return;
  check::block* found = check::arena.block_at(memory);
  if (found == nullptr || found->stage != check::stage::object)
    check::fail(check::fault::double_free, "operator delete got memory that operator new had not lent");
  check::arena.set_stage(*found, check::stage::deleted);
}

}  // namespace

void* operator new(std::size_t bytes) { return allocate(bytes, 0); }
void* operator new(std::size_t bytes, std::align_val_t to) {
  return allocate(bytes, static_cast<std::size_t>(to));
}
void operator delete(void* memory) noexcept { deallocate(memory); }
void operator delete(void* memory, std::size_t /*bytes*/) noexcept { deallocate(memory); }
void operator delete(void* memory, std::align_val_t /*to*/) noexcept { deallocate(memory); }
void operator delete(void* memory, std::size_t /*bytes*/, std::align_val_t /*to*/) noexcept {
  deallocate(memory);
}

// NOLINTBEGIN(bugprone-reserved-identifier, bugprone-macro-parentheses): the compiler and the linker choose
// these.
extern "C" {

void __tsan_init() {}
void __tsan_func_entry(void* /*caller*/) {}
void __tsan_func_exit() {}
void __tsan_vptr_read(void* /*address*/) {}
void __tsan_vptr_update(void* /*address*/, void* /*table*/) {}
// Annotations for the sanitizer, which liburcu makes from 0.15 on. They access nothing.
void __tsan_acquire(void* /*address*/) {}
void __tsan_release(void* /*address*/) {}
void __tsan_read_range(void* address, std::size_t bytes) { on_read(address, bytes); }
void __tsan_write_range(void* address, std::size_t bytes) { on_write(address, bytes); }

#define SMR_PLAIN_HOOKS(bytes)                                                  \
  void __tsan_read##bytes(void* address) { on_read(address, bytes); }           \
  void __tsan_write##bytes(void* address) { on_write(address, bytes); }         \
  void __tsan_unaligned_read##bytes(void* address) { on_read(address, bytes); } \
  void __tsan_unaligned_write##bytes(void* address) { on_write(address, bytes); }
SMR_PLAIN_HOOKS(1)
SMR_PLAIN_HOOKS(2)
SMR_PLAIN_HOOKS(4)
SMR_PLAIN_HOOKS(8)
SMR_PLAIN_HOOKS(16)

#define SMR_REFUSED(name) \
  void __tsan_atomic##name() { refuse_std_atomic(); }
#define SMR_ATOMIC_HOOKS(bits)                                                                           \
  std::uint##bits##_t __tsan_atomic##bits##_load(const std::uint##bits##_t* address, int order) {        \
    allow_if_relaxed(address, order);                                                                    \
    return *address;                                                                                     \
  }                                                                                                      \
  void __tsan_atomic##bits##_store(std::uint##bits##_t* address, std::uint##bits##_t value, int order) { \
    allow_if_relaxed(address, order);                                                                    \
    *address = value;                                                                                    \
  }                                                                                                      \
  SMR_REFUSED(bits##_exchange)                                                                           \
  SMR_REFUSED(bits##_fetch_add)                                                                          \
  SMR_REFUSED(bits##_fetch_sub)                                                                          \
  SMR_REFUSED(bits##_fetch_and)                                                                          \
  SMR_REFUSED(bits##_fetch_or)                                                                           \
  SMR_REFUSED(bits##_fetch_xor)                                                                          \
  SMR_REFUSED(bits##_compare_exchange_strong)                                                            \
  SMR_REFUSED(bits##_compare_exchange_weak)                                                              \
  SMR_REFUSED(bits##_compare_exchange_val)
SMR_ATOMIC_HOOKS(8)
SMR_ATOMIC_HOOKS(16)
SMR_ATOMIC_HOOKS(32)
SMR_ATOMIC_HOOKS(64)

// On x86, only the strongest fence is an instruction.
void __tsan_atomic_thread_fence(int order) {
  if (order == __ATOMIC_SEQ_CST) check::fence();
}
void __tsan_atomic_signal_fence(int /*order*/) {}

// Clang calls these three. GCC calls the C library, and the Makefile renames those calls.
void* __tsan_memmove(void* to, const void* from, std::size_t bytes) {
  on_read(from, bytes);
  on_write(to, bytes);
  return std::memmove(to, from, bytes);
}
void* __tsan_memcpy(void* to, const void* from, std::size_t bytes) { return __tsan_memmove(to, from, bytes); }
void* __tsan_memset(void* to, int value, std::size_t bytes) {
  on_write(to, bytes);
  return std::memset(to, value, bytes);
}
}
// NOLINTEND(bugprone-reserved-identifier, bugprone-macro-parentheses)
