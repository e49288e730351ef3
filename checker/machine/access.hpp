// What every access to memory goes through, atomic or plain.
#pragma once

#include <cstddef>

#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"

namespace smr::detail::check {

void examine_access(const void* address, event_kind what);

inline void require_usable(const void* address, event_kind what) {
  if (memory_arena::holds(address) &&
      (memory_arena::use_of(address) < use::object || stale_accesses.is_active())) [[unlikely]]
    examine_access(address, what);
}

inline void step_to_read(const void* address) {
  scheduler.step(scheduler.self().stores.empty() ? step_kind::read : step_kind::overtaking_read, address);
}

// A locked instruction empties the store buffer first, and so does a system call.
inline void step_and_drain(step_kind kind, const void* address = nullptr) {
  scheduler.step(kind, address);
  scheduler.self().stores.drain();
}

inline bool is_weak() { return scheduler.model() == memory_model::cpp && clocks.tracking(); }

// The first step of each call from the pair. It notes the site, and returns the order to use.
inline order enter(const void* return_address, instruction what, order ordering) {
  const site_table::entry found = sites.enter(return_address, what, ordering);
  if (found.site != 0) scheduler.self().site = found.site;
  return found.ordering;
}

// Checks an access for races, while the clocks are tracking.
[[gnu::always_inline]] inline void track_access(const void* address, std::size_t bytes, access_type how) {
  if (stale_accesses.is_active() && stale_accesses.may_race(address, how)) [[unlikely]]
    return;
  if (!races.watches_stacks() && thread_scheduler::is_on_a_stack(address)) {
    if (how >= access_type::read && scheduler.owner_of_stack(address) == &scheduler.self()) return;
    races.ask_to_watch_stacks();
  }
  const stamp now = clocks.next(scheduler.self().id);
  if (journal.wants_access(now.number)) [[unlikely]]
    journal.note_race(how, address);
  races.access(now, address, bytes, how);
  if (how >= access_type::write) versions.forget(address, bytes);
}

[[gnu::always_inline]] inline void check_for_races(const void* address, std::size_t bytes, access_type how) {
  if (clocks.tracking()) track_access(address, bytes, how);
}

void step_to_plain_access(const void* address, event_kind what);

template <access_type How>
[[gnu::noinline]] void finish_plain_access(const void* address, std::size_t bytes, bool is_step) {
  constexpr event_kind what = How == access_type::write ? event_kind::wrote_field : event_kind::read_field;
  if (is_step) step_to_plain_access(address, what);
  if (bytes > 8) require_usable(static_cast<const std::byte*>(address) + bytes - 1, what);
  // A plain access goes straight to memory, so it has to come after the thread's own stores to that place.
  scheduler.self().stores.drain_through(address, bytes);
  if (How == access_type::read && is_step) journal.note_value_read(address, bytes);
  check_for_races(address, bytes, How);
}

template <access_type How>
[[gnu::noinline]] void track_plain_word(const void* address) {
  track_access(address, 8, How);
}

// Called just before a plain access. It is a step if it goes to a node, and otherwise only now and then. Most
// accesses are plain ones that need nothing done, so this part is inlined into each hook and calls only last.
template <access_type How>
[[gnu::always_inline]] inline void access_plain(const void* address, std::size_t bytes) {
  if (!scheduler.running() || bytes == 0) return;
  const bool is_step = (memory_arena::holds(address) && memory_arena::use_of(address) != use::object) ||
                       scheduler.count_plain_access(How == access_type::write);
  if (is_step || bytes > 8 || scheduler.self().stores.may_have(address, bytes)) [[unlikely]]
    return finish_plain_access<How>(address, bytes, is_step);
  if (!clocks.tracking()) return;
  bytes == 8 ? track_plain_word<How>(address) : finish_plain_access<How>(address, bytes, false);
}

[[gnu::always_inline]] inline void access_plain(const void* address, std::size_t bytes, event_kind what) {
  what == event_kind::wrote_field ? access_plain<access_type::write>(address, bytes)
                                  : access_plain<access_type::read>(address, bytes);
}

// Ends the life of memory from operator new or malloc.
void delete_object(const void* object);

}  // namespace smr::detail::check
