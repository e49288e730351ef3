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
  memory_arena::last_write_to(address) = {static_cast<std::uint8_t>(self.id), self.operation, locked};
  scheduler.on_write(address);
}

std::uint64_t changed(std::uint64_t value, change how, std::uint64_t operand) {
  if (how == change::add) return value + operand;
  if (how == change::mask) return value & operand;
  if (how == change::raise) return value | operand;
  return how == change::flip ? value ^ operand : operand;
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

void access_field(const void* address, std::size_t bytes, deed what) {
  if (!scheduler.running() || bytes == 0) return;
  what == deed::read_field ? step_to_read() : scheduler.step(step_kind::write);
  require_usable(address, what);
  if (bytes > 8) require_usable(static_cast<const std::byte*>(address) + bytes - 1, what);
  // A plain access goes straight to memory, so it has to come after the thread's own stores to that place.
  store_buffer& stores = scheduler.self().stores;
  if (const std::size_t pending = stores.through_last(address, bytes)) stores.drain(pending);
  journal.note(what, address);
}

std::uint64_t load(const void* address, std::size_t bytes) {
  step_to_read();
  require_usable(address, deed::loaded);
  const std::uint64_t value = scheduler.self().stores.load(address, bytes);
  journal.note(deed::loaded, address, value);
  if (is_in_object(address)) scheduler.on_load(address, memory_arena::last_write_to(address));
  return value;
}

void store(void* address, std::size_t bytes, std::uint64_t value, bool fenced) {
  scheduler.step(fenced ? step_kind::fence : step_kind::write);
  require_usable(address, deed::stored);
  store_buffer& stores = scheduler.self().stores;
  // A stack frame could be gone by the time that a buffered store reached it.
  if (fenced || !scheduler.buffers_stores() || !memory_arena::holds(address)) {
    stores.drain();
    copy_word(address, &value, bytes);
    journal.note(deed::stored, address, value);
  } else {
    stores.push(address, bytes, value);
    journal.note(deed::buffered, address, value);
  }
  after_write(address, false);
}

std::uint64_t update(void* address, std::size_t bytes, change how, std::uint64_t operand) {
  step_and_drain(step_kind::update);
  require_usable(address, deed::updated);
  const std::uint64_t before = read_memory(address, bytes);
  const std::uint64_t after = changed(before, how, operand);
  copy_word(address, &after, bytes);
  journal.note(deed::updated, address, after);
  after_write(address, true);
  return before;
}

wide compare_exchange(void* address, std::size_t bytes, wide expected, wide desired) {
  step_and_drain(step_kind::update);
  require_usable(address, deed::updated);
  wide found = 0;
  const auto copy = [bytes](void* to, const void* from) {
    bytes == sizeof(wide) ? void(std::memcpy(to, from, sizeof(wide))) : copy_word(to, from, bytes);
  };
  copy(&found, address);
  const bool equal = found == expected;
  if (equal) copy(address, &desired);
  journal.note(equal ? deed::updated : deed::failed_cas, address,
               static_cast<std::uint64_t>(equal ? desired : found));
  if (equal) after_write(address, true);
  return found;
}

void fence() {
  step_and_drain(step_kind::fence);
  journal.note(deed::fenced);
}

void membarrier() {
  scheduler.step(step_kind::signal);
  scheduler.settle();
  journal.note(deed::membarrier);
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
  scheduler.raise_signal(scheduler.threads()[address - 1]);
}

void install_signal_handler(void (*handler)(int)) { scheduler.set_signal_handler(handler); }
void unblock_signal() { scheduler.unblock_signal(); }
void*& signal_cookie() { return scheduler.self().signal.cookie; }

void* allocate_node(std::size_t bytes) { return ledger.allocate(bytes); }
void deallocate_node(void* node, std::size_t bytes) { ledger.deallocate(node, bytes); }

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
  scheduler.on_retire(node);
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
