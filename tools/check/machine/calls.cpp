#include "tools/check/machine/calls.hpp"

#include "tools/check/machine/access.hpp"
#include "tools/check/machine/ledger.hpp"

namespace smr::detail::check {
namespace {

// A locked instruction empties the store buffer first, and so does a system call.
void step_and_drain(step_kind kind) {
  scheduler.step(kind);
  scheduler.self().stores.drain();
}

// Nodes are left out: threads meet there often enough by chance.
bool is_in_object(const void* address) {
  return memory_arena::holds(address) && memory_arena::use_of(address) == use::object;
}

void after_write(const void* address, bool locked) {
  if (!is_in_object(address)) return;
  const thread_state& self = scheduler.self();
  memory_arena::note_write(address, {static_cast<std::uint16_t>(self.id), self.operation, locked});
  scheduler.on_write(address);
}

void watch(const void* address, std::size_t bytes, touch how) {
  if (races.watching()) races.access(scheduler.self().id, address, bytes, how);
}

// An acquiring update comes after what it has read from, and is itself part of what it releases.
void after_update(const void* address, std::size_t bytes, order ordering) {
  if (races.watching()) races.load(scheduler.self().id, address, bytes, ordering);
  watch(address, bytes, touch::atomic_write);
  if (races.watching()) races.update(scheduler.self().id, address, bytes, ordering);
  after_write(address, true);
}

void approach_write(const void* address, std::size_t bytes, deed what) {
  require_usable(address, what);
  if (scheduler.owner_of_stack(address) == nullptr) return;
  // The owner's stores to a stack do not wait for their turn, so only one thread may have any to a place.
  for (thread_state& each : scheduler.threads()) {
    if (&each != &scheduler.self()) each.stores.drain_through(address, bytes);
  }
}

// Returns whether it was a step.
bool approach_plain(const void* address, std::size_t bytes, deed what) {
  const bool in_arena = memory_arena::holds(address);
  const bool steps =
      (in_arena && memory_arena::use_of(address) != use::object) || scheduler.count_plain_access();
  if (steps) what == deed::read_field ? step_to_read() : scheduler.step(step_kind::write);
  if (in_arena) {
    require_usable(address, what);
    if (bytes > 8) require_usable(static_cast<const std::byte*>(address) + bytes - 1, what);
  }
  // A plain access goes straight to memory, so it has to come after the thread's own stores to that place.
  scheduler.self().stores.drain_through(address, bytes);
  return steps;
}

}  // namespace

void fail_access(const void* address, deed what) {
  const block* holder = arena.block_around(address);
  const std::uint32_t node = holder != nullptr ? holder->node : 0;
  journal.note(what, address);
  if (memory_arena::use_of(address) == use::nothing)
    fail(fault::misuse, "memory outside every allocation was accessed", node);
  fail(fault::use_after_free, node != 0 ? "a freed node was accessed" : "deleted memory was accessed", node);
}

void access_plain(const void* address, std::size_t bytes, deed what) {
  if (!scheduler.running() || bytes == 0) return;
  if (approach_plain(address, bytes, what)) journal.note(what, address);
  watch(address, bytes, what == deed::read_field ? touch::read : touch::write);
}

void read_speculatively(void* copy, const void* address, std::size_t bytes) {
  if (!approach_plain(address, bytes, deed::read_field)) step_to_read();
  journal.note(deed::read_field, address);
  std::memcpy(copy, address, bytes);
}

void delete_object(const void* object) {
  block* found = arena.block_at(object);
  if (found == nullptr || found->stage != stage::object)
    fail(fault::double_free, "delete or free() got memory that new or malloc() had not lent");
  watch(object, found->bytes, touch::free);
  for (thread_state& each : scheduler.threads()) each.stores.drain_through(object, found->bytes);
  arena.set_stage(*found, stage::deleted);
  arena.recycle(*found);
}

std::uint64_t load(const void* address, std::size_t bytes, order ordering) {
  step_to_read();
  require_usable(address, deed::loaded);
  thread_state& self = scheduler.self();
  std::uint64_t value = self.stores.load(address, bytes);
  if (self.stores.through_last(address, bytes) == 0) {
    const thread_state* owner = scheduler.owner_of_stack(address);
    if (owner != nullptr && owner != &self) value = owner->stores.load_from_outside(address, bytes);
    if (races.watching()) races.load(self.id, address, bytes, ordering);
  }
  journal.note(deed::loaded, address, value);
  watch(address, bytes, touch::atomic_read);
  if (is_in_object(address)) scheduler.on_load(address, memory_arena::last_write_to(address));
  return value;
}

void store(void* address, std::size_t bytes, std::uint64_t value, order ordering) {
  const bool locked = ordering == order::seq_cst;
  scheduler.step(locked ? step_kind::fence : step_kind::write);
  approach_write(address, bytes, deed::stored);
  watch(address, bytes, touch::atomic_write);
  thread_state& self = scheduler.self();
  if (locked || !scheduler.buffers_stores()) {
    self.stores.drain();
    self.stores.write_through(address, bytes, value, ordering);
    journal.note(deed::stored, address, value);
  } else {
    self.stores.push(address, bytes, value, ordering, scheduler.owner_of_stack(address) == &self);
    journal.note(deed::buffered, address, value);
  }
  after_write(address, false);
}

std::uint64_t update(void* address, std::size_t bytes, change how, std::uint64_t operand, order ordering) {
  step_and_drain(step_kind::update);
  approach_write(address, bytes, deed::updated);
  const std::uint64_t before = read_memory(address, bytes);
  const std::uint64_t after = changed(before, how, operand);
  copy_word(address, &after, bytes);
  journal.note(deed::updated, address, after);
  after_update(address, bytes, ordering);
  return before;
}

wide compare_exchange(void* address, std::size_t bytes, wide expected, wide desired, order success,
                      order failure) {
  step_and_drain(step_kind::update);
  approach_write(address, bytes, deed::updated);
  wide found = 0;
  const auto copy = [bytes](void* to, const void* from) {
    bytes == sizeof(wide) ? void(std::memcpy(to, from, sizeof(wide))) : copy_word(to, from, bytes);
  };
  copy(&found, address);
  if (found == expected) {
    copy(address, &desired);
    journal.note(deed::updated, address, static_cast<std::uint64_t>(desired));
    after_update(address, bytes, success);
  } else {
    journal.note(deed::failed_cas, address, static_cast<std::uint64_t>(found));
    if (races.watching()) races.load(scheduler.self().id, address, bytes, failure);
    watch(address, bytes, touch::atomic_read);
  }
  return found;
}

// On x86, only the strongest fence is an instruction.
void fence(order ordering) {
  if (ordering == order::seq_cst) {
    step_and_drain(step_kind::fence);
    journal.note(deed::fenced);
  }
  if (races.watching()) races.fence(scheduler.self().id, ordering);
}

void fence() { fence(order::seq_cst); }
void fenced() { fence(order::acq_rel); }

// Each thread fences wherever it is, after the call has begun and before it returns.
void membarrier() {
  scheduler.step(step_kind::signal);
  scheduler.settle();
  journal.note(deed::membarrier);
  if (!races.watching()) return;
  const unsigned caller = scheduler.self().id;
  fenced();
  for (const thread_state& each : scheduler.threads()) races.order_threads(caller, each.id);
  for (const thread_state& each : scheduler.threads()) {
    races.fence(each.id, order::acq_rel);
    races.order_threads(each.id, caller);
  }
  fenced();
}

void wait() {
  journal.note(deed::waited);
  scheduler.wait();
}

std::uint64_t this_thread_address() { return scheduler.self().id + 1; }

void send_signal(std::uint64_t address) {
  step_and_drain(step_kind::signal);
  if (address - 1 >= scheduler.threads().size()) fail(fault::misuse, "a signal was sent to no thread");
  journal.note(deed::signalled, nullptr, address - 1);
  if (races.watching()) races.send_signal(scheduler.self().id, static_cast<unsigned>(address - 1));
  scheduler.raise_signal(scheduler.threads()[address - 1]);
}

void install_signal_handler(void (*handler)(int)) { scheduler.set_signal_handler(handler); }
void unblock_signal() { scheduler.unblock_signal(); }
void*& signal_cookie() { return scheduler.self().signal.cookie; }

void* allocate_node(std::size_t bytes) { return node_ledger::allocate(bytes); }
void deallocate_node(void* node, std::size_t bytes) { node_ledger::deallocate(node, bytes); }

void created(const void* node, std::size_t /*bytes*/) {
  ledger.create(node);
  journal.note(deed::created, node);
}

void protected_in(const void* node, unsigned slot) {
  journal.note(deed::protected_in, node, slot);
  scheduler.on_meeting(node);
}

void reserved(const void* node) { journal.note(deed::reserved, node); }

void retired(const void* node) {
  scheduler.step(step_kind::retire);
  journal.note(deed::retired, node);
  ledger.retire(node);
  scheduler.on_retire(node, ledger.garbage());
}

void released(const void* node, std::size_t bytes) {
  scheduler.step(step_kind::write);
  journal.note(deed::released, node);
  ledger.release(node, bytes);
  scheduler.on_free(node);
}

void discarded(const void* node, std::size_t bytes) {
  journal.note(deed::discarded, node);
  ledger.discard(node, bytes);
}

void reach(rare_mark& mark) {
  ++mark.count;
  journal.note(deed::reached, mark.name);
  scheduler.step(step_kind::rare_path);
}

}  // namespace smr::detail::check
