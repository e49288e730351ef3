// What every access to memory goes through, atomic or plain.
#pragma once

#include <cstddef>
#include <cstring>

#include "tools/check/machine/arena.hpp"
#include "tools/check/machine/calls.hpp"
#include "tools/check/machine/scheduler.hpp"

namespace smr::detail::check {

[[noreturn]] void fail_access(const void* address, deed what);

inline void require_usable(const void* address, deed what) {
  if (!memory_arena::holds(address)) return;
  const use found = memory_arena::use_of(address);
  if (found != use::object && found != use::node) [[unlikely]]
    fail_access(address, what);
}

inline void step_to_read() {
  scheduler.step(scheduler.self().stores.empty() ? step_kind::read : step_kind::overtaking_read);
}

// Called just before a plain access. It is a step if it goes to a node, and otherwise only now and then.
void access_plain(const void* address, std::size_t bytes, deed what);

inline void* fill_plain(void* to, int value, std::size_t bytes) {
  access_plain(to, bytes, deed::wrote_field);
  return std::memset(to, value, bytes);
}

inline void* move_plain(void* to, const void* from, std::size_t bytes) {
  access_plain(from, bytes, deed::read_field);
  access_plain(to, bytes, deed::wrote_field);
  return std::memmove(to, from, bytes);
}

template <class Word>
Word changed(Word value, change how, Word operand) {
  if (how == change::add) return value + operand;
  if (how == change::mask) return value & operand;
  if (how == change::raise) return value | operand;
  return how == change::flip ? value ^ operand : operand;
}

// Ends the life of memory from operator new or malloc.
void delete_object(const void* object);

void fence(std::memory_order ordering);

}  // namespace smr::detail::check
