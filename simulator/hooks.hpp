// The simulator's side of instrument/hooks.cpp and instrument/library.cpp. Only one fiber runs at a time, so
// a plain access is atomic.
#pragma once

#include <cstdlib>
#include <utility>

#include "instrument/rmw_kind.hpp"
#include "simulator/calls.hpp"
#include "simulator/machine.hpp"

namespace smr::detail::sim {

// This is inlined into a function that the pair calls, and so gives a place in the pair.
[[gnu::always_inline]] inline site caller() {
  return static_cast<site>(reinterpret_cast<std::uintptr_t>(__builtin_return_address(0)));
}

// The machine does not exist yet while the pair's globals are constructed.
[[gnu::always_inline]] inline void announce(const void* address, access_kind what) {
  if (the_machine != nullptr) the_machine->access(address, what, caller());
}

// Makes an access for each cache line of the range.
[[gnu::always_inline]] inline void announce(const void* address, std::size_t bytes, access_kind what) {
  const auto first = reinterpret_cast<std::uintptr_t>(address);
  for (std::uintptr_t at = first; at < first + bytes; at += line_bytes - at % line_bytes)
    announce(reinterpret_cast<const void*>(at), what);
}

[[gnu::always_inline]] inline void* allocate(std::size_t bytes, std::size_t alignment = 16) {
  bytes = (bytes + alignment - 1) / alignment * alignment;
  if (the_machine == nullptr) return std::aligned_alloc(alignment, bytes);
  thread& self = the_machine->self();
  picoseconds unused = 0;
  return the_machine->memory.allocate(self.id, bytes, caller(), self.id != 0 ? self.clock : unused);
}

void deallocate(void* memory);
std::uint64_t clock_ns();
void sleep_for(std::uint64_t duration_ns);
[[noreturn]] void refuse(const char* what);

}  // namespace smr::detail::sim

namespace smr::detail::instrument::machine {

using sim::allocate, sim::announce, sim::clock_ns, sim::deallocate, sim::access_kind, sim::sleep_for,
    sim::yield;

inline bool owns(const void* memory) { return sim::arena::holds(memory); }
inline std::size_t size_of(const void* memory) { return sim::the_machine->memory.size_of(memory); }
[[noreturn]] inline void refuse_background_thread() { sim::refuse("a background thread"); }

#define SMR_INLINED [[gnu::always_inline]] inline

SMR_INLINED void read(const void* address, std::size_t /*bytes*/) { announce(address, access_kind::read); }
SMR_INLINED void write(const void* address, std::size_t /*bytes*/) { announce(address, access_kind::write); }
SMR_INLINED void read_range(const void* address, std::size_t bytes) {
  announce(address, bytes, access_kind::read);
}
SMR_INLINED void write_range(const void* address, std::size_t bytes) {
  announce(address, bytes, access_kind::write);
}
SMR_INLINED void read_vptr(const void* address) { announce(address, access_kind::read); }
SMR_INLINED void write_vptr(const void* address) { announce(address, access_kind::write); }

template <class Word>
SMR_INLINED Word load(Word* address, int /*order*/) {
  announce(address, access_kind::read);
  return *address;
}

template <class Word>
SMR_INLINED void store(Word* address, Word value, int order) {
  announce(address, order == __ATOMIC_SEQ_CST ? access_kind::fenced_write : access_kind::write);
  *address = value;
}

template <class Word>
SMR_INLINED Word update(Word* address, change how, Word operand, int /*order*/) {
  announce(address, access_kind::update);
  return std::exchange(*address, changed(*address, how, operand));
}

template <class Word>
SMR_INLINED bool compare_exchange(Word* address, Word* expected, Word desired, int /*order*/, int /*failure*/,
                                  bool /*is_weak*/) {
  announce(address, access_kind::update);
  if (*address != *expected) {
    *expected = *address;
    return false;
  }
  *address = desired;
  return true;
}

#undef SMR_INLINED

inline void fence(int order) {
  if (order == __ATOMIC_SEQ_CST) sim::fence();
}

}  // namespace smr::detail::instrument::machine
