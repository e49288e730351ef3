#include "checker/machine/journal.hpp"

#include <execinfo.h>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {

void event_journal::record(unsigned thread, event_kind what, const void* address, std::uint64_t value,
                           const provenance& source) {
  if (scheduler.now() > last_step_) return;
  if (scheduler.now() < first_step_) {
    if (node_ == 0 || what < event_kind::created || what > event_kind::discarded) return;
    const block* holder = arena.block_at(address);
    if (holder == nullptr || holder->node != node_) return;
  }
  append(thread, what, address, value);
  events_.back().source = source;
}

void event_journal::note_race(event_kind what, const void* address) {
  append(running, what, address, 0);
  events_.back().races = true;
}

void event_journal::append(unsigned thread, event_kind what, const void* address, std::uint64_t value) {
  event entry{what, false, thread, nullptr, scheduler.now(), address, value, 0, 0, {}, {}};
  if (const block* holder = arena.block_around(address); holder != nullptr && holder->node != 0) {
    entry.node = holder->node;
    entry.offset = static_cast<std::uint32_t>(static_cast<const std::byte*>(address) - holder->start);
  }
  if (thread == running) {
    entry.thread = scheduler.self().id;
    backtrace(entry.callers.data(), static_cast<int>(entry.callers.size()));
  }
  entry.task = scheduler.threads()[entry.thread].task;
  events_.push_back(entry);
}

}  // namespace smr::detail::check
