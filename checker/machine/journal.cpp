#include "checker/machine/journal.hpp"

#include <execinfo.h>

#include <cstring>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// The bits above an address may hold a size or a stamp.
std::uint32_t node_named_by(std::uint64_t word) {
  const block* target = arena.block_at(address_in(word % (std::uint64_t{1} << 48)));
  return target != nullptr ? target->node : 0;
}

event_kind event_kind_of(access_type how) {
  constexpr std::array kinds{event_kind::loaded, event_kind::stored, event_kind::read_field,
                             event_kind::wrote_field};
  return how == access_type::free ? event_kind::released : kinds[static_cast<std::size_t>(how)];
}

}  // namespace

void event_journal::record(unsigned thread, event_kind what, const void* address, std::uint64_t value,
                           const provenance& source) {
  constexpr std::uint64_t last_few = 1'000;
  if (scheduler.now() > last_step_ ||
      (scheduler.now() > gap_from_ && scheduler.now() + last_few < last_step_))
    return;
  if (scheduler.now() < first_step_) {
    if (node_ == 0 || what < event_kind::created || what > event_kind::discarded) return;
    const block* holder = arena.block_at(address);
    if (holder == nullptr || holder->node != node_) return;
  }
  append(thread, what, address, value);
  events_.back().source = source;
  events_.back().replaced_target = node_named_by(source.replaced);
}

void event_journal::record_value_read(const void* address, std::size_t bytes) {
  for (std::size_t index = events_.size(); index > 0 && events_[index - 1].step == scheduler.now(); --index) {
    event& read = events_[index - 1];
    if (read.what != event_kind::read_field || read.address != address || read.races) continue;
    if (read.node == 0 || bytes > sizeof read.value) return;
    std::memcpy(&read.value, address, bytes);
    read.target = node_named_by(read.value);
    read.has_plain_value = true;
    return;
  }
}

void event_journal::note_race(access_type how, const void* address) {
  append(running, event_kind_of(how), address, 0);
  events_.back().races = true;
}

void event_journal::append(unsigned thread, event_kind what, const void* address, std::uint64_t value) {
  event entry{what, false, thread, nullptr, scheduler.now(), address, value, 0, 0, node_named_by(value)};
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
