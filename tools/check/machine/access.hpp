// What every access to memory goes through, atomic or plain.
#pragma once

#include <cstddef>

#include "tools/check/machine/arena.hpp"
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

void access_field(const void* address, std::size_t bytes, deed what);

// Called just before a plain access. It is a step if it goes to a node.
inline void access_plain(const void* address, std::size_t bytes, deed what) {
  if (!memory_arena::holds(address)) return;
  if (memory_arena::use_of(address) != use::object) access_field(address, bytes, what);
}

}  // namespace smr::detail::check
