// Questions about the events of the journal.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <sstream>
#include <string>
#include <vector>

#include "checker/generate/scenario.hpp"

namespace smr::detail::check {

// The events are in the journal's order of time, and so are their addresses.
using selection = std::vector<const event*>;

std::string text(const auto&... parts) {
  std::ostringstream out;
  (out << ... << parts);
  return out.str();
}

inline bool is_any(const event& it, std::initializer_list<event_kind> kinds) {
  return std::ranges::find(kinds, it.what) != kinds.end();
}
inline bool is_atomic_write(const event& it) {
  return !it.races && is_any(it, {event_kind::stored, event_kind::buffered, event_kind::updated});
}
inline bool is_atomic_read(const event& it) {
  return !it.races && is_any(it, {event_kind::loaded, event_kind::updated, event_kind::failed_cas});
}
inline const task* task_of(const event& it) { return static_cast<const task*>(it.task); }

inline const event* journal_begin() { return journal.events().data(); }
inline const event* journal_end() { return journal_begin() + journal.events().size(); }

// These look from `begin` up to, and without, `end`. They return null if they find nothing.
const event* first_in(const event* begin, const event* end, const auto& wanted) {
  for (const event* at = begin; at < end; ++at) {
    if (wanted(*at)) return at;
  }
  return nullptr;
}
const event* last_in(const event* begin, const event* end, const auto& wanted) {
  for (const event* at = end; at > begin; --at) {
    if (wanted(at[-1])) return at - 1;
  }
  return nullptr;
}

// Adds the last `most` events before `end` that are `wanted`, the latest first.
void add_last(selection& chosen, std::size_t most, const auto& wanted, const event* end = journal_end()) {
  for (; most > 0 && (end = last_in(journal_begin(), end, wanted)) != nullptr; --most) chosen.push_back(end);
}

// The thread's latest event of this kind before `end`.
inline const event* last_of(unsigned thread, event_kind what, const event* end) {
  return last_in(journal_begin(), end,
                 [=](const event& it) { return it.thread == thread && it.what == what; });
}
// The latest event of this kind in the life of a node.
inline const event* in_life_of(std::uint32_t node, event_kind what) {
  return last_in(journal_begin(), journal_end(),
                 [=](const event& it) { return it.node == node && it.what == what && !it.races; });
}
// Where the thread of this event began its task, or the journal did.
inline const event* start_of_task(const event& within) {
  const event* began = last_of(within.thread, event_kind::began, &within);
  return began != nullptr ? began : journal_begin();
}

// When a store reached memory. That is the end of the journal if it never did.
inline const event* arrival_of(const event& store) {
  if (store.what != event_kind::buffered) return &store;
  const event* drained = first_in(&store, journal_end(), [&store](const event& it) {
    return it.what == event_kind::drained && it.thread == store.thread && it.address == store.address &&
           it.value == store.value;
  });
  return drained != nullptr ? drained : journal_end();
}

// The first read by another thread of the word of a store that was still in its buffer, if any.
inline const event* read_that_missed(const event& store) {
  return first_in(&store, arrival_of(store), [&store](const event& it) {
    return it.thread != store.thread && it.address == store.address && is_atomic_read(it);
  });
}

}  // namespace smr::detail::check
