#include "checker/machine/calls.hpp"

#include "checker/machine/access.hpp"

namespace smr::detail::check {
namespace {

// Returns whether it was a step.
bool approach_plain(const void* address, std::size_t bytes, event_kind what) {
  const bool in_arena = memory_arena::holds(address);
  const bool steps =
      (in_arena && memory_arena::use_of(address) != use::object) || scheduler.count_plain_access();
  if (steps) what == event_kind::read_field ? step_to_read() : scheduler.step(step_kind::write);
  if (in_arena) {
    require_usable(address, what);
    if (bytes > 8) require_usable(static_cast<const std::byte*>(address) + bytes - 1, what);
  }
  // A plain access goes straight to memory, so it has to come after the thread's own stores to that place.
  scheduler.self().stores.drain_through(address, bytes);
  return steps;
}

}  // namespace

void fail_access(const void* address, event_kind what) {
  const block* holder = arena.block_around(address);
  const std::uint32_t node = holder != nullptr ? holder->node : 0;
  journal.note(what, address);
  if (memory_arena::use_of(address) == use::nothing)
    fail(fault::misuse, "memory outside every allocation was accessed", node);
  fail(fault::use_after_free, node != 0 ? "a freed node was accessed" : "deleted memory was accessed", node);
}

void access_plain(const void* address, std::size_t bytes, event_kind what) {
  if (!scheduler.running() || bytes == 0) return;
  if (approach_plain(address, bytes, what)) journal.note(what, address);
  check_for_races(address, bytes, what == event_kind::read_field ? access_type::read : access_type::write);
}

void read_speculatively(void* copy, const void* address, std::size_t bytes) {
  if (!approach_plain(address, bytes, event_kind::read_field)) step_to_read();
  journal.note(event_kind::read_field, address);
  std::memcpy(copy, address, bytes);
}

void delete_object(const void* object) {
  block* found = arena.block_at(object);
  if (found == nullptr || found->stage != stage::object)
    fail(fault::double_free, "delete or free() got memory that new or malloc() had not lent");
  check_for_races(object, found->bytes, access_type::free);
  for (thread_state& each : scheduler.threads()) each.stores.drain_through(object, found->bytes);
  arena.set_stage(*found, stage::deleted);
  arena.recycle(*found);
}

void wait() {
  journal.note(event_kind::waited);
  scheduler.wait();
}

void* allocate_node(std::size_t bytes) { return node_ledger::allocate(bytes); }
void deallocate_node(void* node, std::size_t bytes) { node_ledger::deallocate(node, bytes); }

void created(const void* node, std::size_t /*bytes*/) {
  ledger.create(node);
  journal.note(event_kind::created, node);
}

void protected_in(const void* node, unsigned slot) {
  journal.note(event_kind::protected_in, node, slot);
  scheduler.on_protect(node);
}

void reserved(const void* node) { journal.note(event_kind::reserved, node); }

void retired(const void* node) {
  scheduler.step(step_kind::retire);
  journal.note(event_kind::retired, node);
  ledger.retire(node);
  coverage.on_event('r', node);
  scheduler.on_retire(node, ledger.garbage());
}

void released(const void* node, std::size_t bytes) {
  scheduler.step(step_kind::write);
  journal.note(event_kind::released, node);
  ledger.release(node, bytes);
  coverage.on_event('f', node);
  scheduler.on_free(node);
}

void discarded(const void* node, std::size_t bytes) {
  journal.note(event_kind::discarded, node);
  ledger.discard(node, bytes);
}

void reach(rare_mark& mark) {
  ++mark.count;
  journal.note(event_kind::reached, mark.name);
  coverage.on_event(reinterpret_cast<std::uintptr_t>(&mark));
  scheduler.step(step_kind::rare_path);
}

}  // namespace smr::detail::check

namespace smr::detail::instrument {

using namespace check;

std::uint64_t this_thread_address() { return scheduler.self().id + 1; }

void send_signal(std::uint64_t address) {
  scheduler.enter_kernel();
  step_and_drain(step_kind::signal);
  if (address - 1 >= scheduler.threads().size()) fail(fault::misuse, "a signal was sent to no thread");
  journal.note(event_kind::signalled, nullptr, address - 1);
  if (clocks.tracking()) clocks.send_signal(scheduler.self().id, static_cast<unsigned>(address - 1));
  scheduler.raise_signal(scheduler.threads()[address - 1]);
}

void install_signal_handler(void (*handler)(int)) { scheduler.set_signal_handler(handler); }
void unblock_signal() { scheduler.unblock_signal(); }
void*& signal_cookie() { return scheduler.self().signal.cookie; }

void* register_sections(void (*on_abort)()) {
  scheduler.self().section.on_abort = on_abort;
  return &scheduler.self().section.word;
}

// Nobody runs between the two, since membarrier() takes its step first.
void restart_sections() {
  scheduler.enter_kernel();
  check::membarrier();
  for (thread_state& each : scheduler.threads()) each.section.must_abort = each.in_section();
}

void abandon_section() {
  if (scheduler.self().in_section()) scheduler.abort_section();
}

}  // namespace smr::detail::instrument
