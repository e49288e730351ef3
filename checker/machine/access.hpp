// What every access to memory goes through, atomic or plain.
#pragma once

#include <cstddef>

#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"

namespace smr::detail::check {

[[noreturn]] void fail_access(const void* address, event_kind what);

inline void require_usable(const void* address, event_kind what) {
  if (!memory_arena::holds(address)) return;
  const use found = memory_arena::use_of(address);
  if (found != use::object && found != use::node) [[unlikely]]
    fail_access(address, what);
}

inline void step_to_read() {
  scheduler.step(scheduler.self().stores.empty() ? step_kind::read : step_kind::overtaking_read);
}

// A locked instruction empties the store buffer first, and so does a system call.
inline void step_and_drain(step_kind kind) {
  scheduler.step(kind);
  scheduler.self().stores.drain();
}

inline bool is_weak() { return scheduler.model() == memory_model::cpp && clocks.tracking(); }

// The first step of each call from the pair. It notes the site, and returns the order to use.
inline order enter(const void* return_address, instruction what, order ordering) {
  const site_table::entry found = sites.enter(return_address, what, ordering);
  if (found.site != 0) scheduler.self().site = found.site;
  return found.ordering;
}

// Checks an access for races.
inline void check_for_races(const void* address, std::size_t bytes, access_type how) {
  if (!clocks.tracking()) return;
  races.access(scheduler.self().id, address, bytes, how);
  if (how >= access_type::write) versions.forget(address, bytes);
}

// Called just before a plain access. It is a step if it goes to a node, and otherwise only now and then.
void access_plain(const void* address, std::size_t bytes, event_kind what);

// Ends the life of memory from operator new or malloc.
void delete_object(const void* object);

}  // namespace smr::detail::check
