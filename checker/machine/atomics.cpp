// The atomic instructions and fences of calls.hpp, under both memory models.
#include <cstring>

#include "checker/machine/access.hpp"
#include "checker/machine/calls.hpp"

namespace smr::detail::check {
namespace {

// Nodes are left out: threads meet there often enough by chance.
bool is_in_object(const void* address) {
  return memory_arena::holds(address) && memory_arena::use_of(address) == use::object;
}

void approach_write(const void* address, std::size_t bytes, event_kind what) {
  require_usable(address, what);
  if (scheduler.owner_of_stack(address) == nullptr) return;
  // The owner's stores to a stack do not wait for their turn, so only one thread may have any to a place.
  for (thread_state& each : scheduler.threads()) {
    if (&each != &scheduler.self()) each.stores.drain_through(address, bytes);
  }
}

void after_write(const void* address, bool locked) {
  coverage.on_write(address);
  thread_state& self = scheduler.self();
  self.has_written = true;
  if (!is_in_object(address)) return;
  memory_arena::note_write(address, {static_cast<std::uint16_t>(self.id), self.operation, locked});
  scheduler.on_write(address);
}

word_access access_to(const void* address, std::size_t bytes) {
  return {scheduler.self().id, address, bytes};
}

// The access comes before this many stores that are already in memory.
provenance missing(const word_access& word, unsigned age, order ordering) {
  if (age == 0) return {.ordering = ordering};
  weak_choices.note_taken(age);
  return {.ordering = ordering, .missed = word.number(age - 1)};
}

provenance read_at(word_access& word, unsigned age, order ordering) {
  provenance source = missing(word, age, ordering);
  source.read = word.number(age);
  word.read(age, ordering);
  return source;
}

// An update is checked for races after what it acquires, and is itself part of what it releases.
void write_word(void* address, std::size_t bytes, unsigned age, std::uint64_t value, order ordering,
                event_kind what) {
  if (counters.watching()) counters.note_write(address, bytes, read_memory(address, bytes), value);
  provenance source;
  if (clocks.tracking()) {
    word_access word = access_to(address, bytes);
    source = what == event_kind::updated ? read_at(word, age, ordering) : missing(word, age, ordering);
    check_for_races(address, bytes, access_type::atomic_write);
    word.write_after(age, value, ordering, what == event_kind::updated);
    source.written = word.number(age);
  }
  source.replaced = read_memory(address, bytes);
  if (age == 0) copy_word(address, &value, bytes);
  journal.note(what, address, value, source);
  scheduler.on_written_value(value);
}

void put(void* address, std::size_t bytes, std::uint64_t value, order ordering, bool locked) {
  if (is_in_object(address)) scheduler.before_access(address, access_role::store);
  scheduler.step(locked ? step_kind::fence : step_kind::write, address);
  approach_write(address, bytes, event_kind::stored);
  thread_state& self = scheduler.self();
  if (locked || !scheduler.buffers_stores()) {
    self.stores.drain();
    const unsigned age = is_weak() ? weak_choices.age_to_write_after(access_to(address, bytes), ordering) : 0;
    write_word(address, bytes, age, value, ordering, event_kind::stored);
  } else {
    check_for_races(address, bytes, access_type::atomic_write);
    if (counters.watching()) counters.note_write(address, bytes, self.stores.load(address, bytes), value);
    self.stores.push(address, bytes, value, ordering, scheduler.owner_of_stack(address) == &self);
    journal.note(event_kind::buffered, address, value);
    scheduler.on_written_value(value);
  }
  after_write(address, false);
}

void fail_exchange(const void* address, std::size_t bytes, unsigned age, std::uint64_t found, order ordering,
                   event_kind what) {
  provenance source;
  if (clocks.tracking()) {
    word_access word = access_to(address, bytes);
    source = read_at(word, age, ordering);
  }
  journal.note(what, address, found, source);
  check_for_races(address, bytes, access_type::atomic_read);
}

// A CAS of 16 bytes covers two locations, and so is never stale. Whoever acquires either half has the other
// too.
wide exchange_pair(std::uint64_t* halves, wide expected, wide desired, order success, order failure) {
  const wide found = wide{halves[1]} << 64 | halves[0];
  for (unsigned half = 0; half < 2; ++half) {
    if (found != expected) {
      fail_exchange(halves + half, 8, 0, halves[half], failure, event_kind::failed_cas);
    } else {
      write_word(halves + half, 8, 0, static_cast<std::uint64_t>(desired >> 64 * half), success,
                 event_kind::updated);
    }
  }
  if (found != expected) return found;
  if (clocks.tracking()) access_to(halves, 8).extend_release(success);
  after_write(halves, true);
  return found;
}

// A CAS that fails is a load, and may be stale like any other.
unsigned age_to_compare(const word_access& word, const void* address, wide expected, order success,
                        order failure) {
  const unsigned age = weak_choices.age_to_read(word, address, failure);
  return word.value(age) != expected || (age <= word.oldest_allowed_age(success) && word.may_write_after(age))
             ? age
             : 0;
}

// What happens ahead of every read-modify-write instruction.
void approach_update(void* address, std::size_t bytes) {
  scheduler.before_update();
  if (is_in_object(address)) scheduler.before_access(address, access_role::update);
  step_and_drain(step_kind::update, address);
  approach_write(address, bytes, event_kind::updated);
}

wide exchange_if(void* address, std::size_t bytes, wide expected, wide desired, order success, order failure,
                 bool* weak_failure) {
  approach_update(address, bytes);
  coverage.on_read(address);
  if (stale_accesses.is_active() && std::memcmp(address, &expected, bytes) == 0)
    stale_accesses.on_cas(address, bytes, &desired);
  if (bytes == sizeof(wide))
    return exchange_pair(static_cast<std::uint64_t*>(address), expected, desired, success, failure);
  std::uint64_t found = read_memory(address, bytes);
  unsigned age = 0;
  if (is_weak()) {
    const word_access word = access_to(address, bytes);
    age = age_to_compare(word, address, expected, success, failure);
    found = word.value(age);
  }
  if (found != expected) {
    fail_exchange(address, bytes, age, found, failure, event_kind::failed_cas);
  } else if (weak_failure != nullptr && is_weak() && age == 0 && weak_choices.fails_spuriously()) {
    *weak_failure = true;
    weak_choices.note_taken(0);
    fail_exchange(address, bytes, age, found, failure, event_kind::failed_spuriously);
  } else {
    write_word(address, bytes, age, static_cast<std::uint64_t>(desired), success, event_kind::updated);
    after_write(address, true);
  }
  return found;
}

void order_self(order ordering) {
  if (clocks.tracking()) clocks.fence(scheduler.self().id, ordering);
  if (ordering != order::seq_cst) return;
  journal.note(event_kind::fenced);
  scheduler.self().has_just_fenced = true;
}

// On x86, only the strongest fence is an instruction.
void fence_with(order ordering) {
  if (ordering == order::seq_cst) step_and_drain(step_kind::fence);
  order_self(ordering);
}

}  // namespace

std::uint64_t load(const void* address, std::size_t bytes, order ordering) {
  ordering = enter(__builtin_return_address(0), instruction::load, ordering);
  if (is_in_object(address)) scheduler.before_load(address, memory_arena::last_write_to(address));
  step_to_read(address);
  require_usable(address, event_kind::loaded);
  thread_state& self = scheduler.self();
  std::uint64_t value = self.stores.load(address, bytes);
  provenance source;
  if (self.stores.through_last(address, bytes) == 0) {
    const thread_state* owner = scheduler.owner_of_stack(address);
    if (owner != nullptr && owner != &self) value = owner->stores.load_from_outside(address, bytes);
    if (clocks.tracking()) {
      word_access word = access_to(address, bytes);
      const unsigned age = is_weak() ? weak_choices.age_to_read(word, address, ordering) : 0;
      if (age != 0) value = word.value(age);
      source = read_at(word, age, ordering);
    }
  }
  journal.note(event_kind::loaded, address, value, source);
  check_for_races(address, bytes, access_type::atomic_read);
  coverage.on_read(address, source.missed != 0);
  if (stale_accesses.is_active()) stale_accesses.on_load(value);
  scheduler.on_loaded_value(value);
  if (is_in_object(address)) scheduler.on_load(address, memory_arena::last_write_to(address));
  return value;
}

void store(void* address, std::size_t bytes, std::uint64_t value, order ordering) {
  ordering = enter(__builtin_return_address(0), instruction::store, ordering);
  put(address, bytes, value, ordering, ordering == order::seq_cst);
}

void store_and_fence(void* address, std::size_t bytes, std::uint64_t value) {
  const bool fences =
      enter(__builtin_return_address(0), instruction::fenced_store, order::seq_cst) == order::seq_cst;
  put(address, bytes, value, order::release, fences);
  if (fences) order_self(order::seq_cst);
}

std::uint64_t update(void* address, std::size_t bytes, change how, std::uint64_t operand, order ordering) {
  ordering = enter(__builtin_return_address(0), instruction::update, ordering);
  approach_update(address, bytes);
  if (stale_accesses.is_active()) stale_accesses.on_write(address, event_kind::updated);
  coverage.on_read(address);
  std::uint64_t before = read_memory(address, bytes);
  unsigned age = 0;
  if (is_weak()) {
    const word_access word = access_to(address, bytes);
    age = weak_choices.age_to_write_after(word, ordering);
    before = word.value(age);
  }
  write_word(address, bytes, age, changed(before, how, operand), ordering, event_kind::updated);
  after_write(address, true);
  return before;
}

wide compare_exchange(void* address, std::size_t bytes, wide expected, wide desired, order success,
                      order failure, bool* weak_failure) {
  const order used = enter(__builtin_return_address(0), instruction::update, success);
  return exchange_if(address, bytes, expected, desired, used, used == success ? failure : used, weak_failure);
}

void fence(order ordering) { fence_with(enter(__builtin_return_address(0), instruction::fence, ordering)); }

void tso_fence() {
  const order ordering = enter(__builtin_return_address(0), instruction::fence, order::seq_cst);
  order_self(ordering == order::seq_cst && !is_weak() ? order::acq_rel : ordering);
}

// Each thread fences wherever it is, after the call has begun and before it returns.
void membarrier() {
  if (enter(__builtin_return_address(0), instruction::membarrier, order::seq_cst) != order::seq_cst) return;
  scheduler.enter_kernel();
  scheduler.step(step_kind::signal);
  scheduler.flush_stores_and_signals();
  journal.note(event_kind::membarrier);
  if (!clocks.tracking()) return;
  const unsigned caller = scheduler.self().id;
  clocks.fence(caller, order::seq_cst);
  for (const thread_state& each : scheduler.threads()) clocks.order_threads(caller, each.id);
  for (const thread_state& each : scheduler.threads()) {
    clocks.fence(each.id, order::seq_cst);
    clocks.order_threads(each.id, caller);
  }
  clocks.fence(caller, order::seq_cst);
}

}  // namespace smr::detail::check
