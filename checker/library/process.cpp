#include "checker/library/process.hpp"

#include <algorithm>
#include <cstring>
#include <span>
#include <utility>

#include "checker/machine/execution.hpp"

// From pair.ld.
extern "C" {
extern std::byte smr_globals_begin[];
extern std::byte smr_globals_end[];
extern void (*const smr_constructors_begin[])();
extern void (*const smr_constructors_end[])();
}

namespace smr::detail::check {
namespace {

std::span<std::byte> globals() { return {smr_globals_begin, smr_globals_end}; }

// Any word that could be a pointer into an object counts as one.
void require_objects_reachable() {
  host_vector<const block*> unreached;
  for (const block& each : arena.blocks()) {
    if (each.stage == stage::object) unreached.push_back(&each);
  }
  if (unreached.empty()) return;
  host_vector<std::span<const std::byte>> reached{globals()};
  while (!reached.empty()) {
    const std::span<const std::byte> memory = reached.back();
    reached.pop_back();
    for (std::size_t at = 0; at + sizeof(void*) <= memory.size(); at += sizeof(void*)) {
      const void* pointer = nullptr;
      std::memcpy(&pointer, &memory[at], sizeof pointer);
      const block* target = arena.block_around(pointer);
      const auto found = std::ranges::lower_bound(unreached, target);
      if (found == unreached.end() || *found != target) continue;
      reached.emplace_back(target->start, target->bytes);
      unreached.erase(found);
    }
  }
  if (!unreached.empty()) fail(fault::leak, "memory from new or malloc() was never given back");
}

}  // namespace

void simulated_process::start() {
  static const host_vector<std::byte> initial_values(globals().begin(), globals().end());
  std::ranges::copy(initial_values, globals().begin());
  for (const auto construct : std::span(smr_constructors_begin, smr_constructors_end)) construct();
}

void simulated_process::end() {
  end_thread();
  run_exit_handlers(whole_process);
  require_objects_reachable();
}

void simulated_process::end_thread() {
  const unsigned thread = scheduler.self().id;
  run_exit_handlers(thread);
  for (unsigned key = 0; key < key_destructors_.size(); ++key) {
    void* value = std::exchange(value_of_key(key), nullptr);
    if (value != nullptr && key_destructors_[key] != nullptr) key_destructors_[key](value);
  }
}

// Latest first. Other threads run meanwhile, and change the list.
void simulated_process::run_exit_handlers(unsigned thread) {
  for (;;) {
    const auto latest =
        std::ranges::find(exit_handlers_.rbegin(), exit_handlers_.rend(), thread, &exit_handler::thread);
    if (latest == exit_handlers_.rend()) return;
    const exit_handler next = *latest;
    exit_handlers_.erase(latest.base() - 1);
    next.destroy(next.object);
  }
}

void simulated_process::at_exit(destructor destroy, void* object) {
  exit_handlers_.push_back({whole_process, destroy, object});
}

void simulated_process::at_thread_exit(destructor destroy, void* object) {
  exit_handlers_.push_back({scheduler.self().id, destroy, object});
}

unsigned simulated_process::create_key(destructor destroy) {
  key_destructors_.push_back(destroy);
  return static_cast<unsigned>(key_destructors_.size() - 1);
}

void*& simulated_process::value_of_key(unsigned key) {
  const unsigned thread = scheduler.self().id;
  for (keyed_value& each : keyed_values_) {
    if (each.thread == thread && each.key == key) return each.value;
  }
  return keyed_values_.emplace_back(keyed_value{thread, key, nullptr}).value;
}

}  // namespace smr::detail::check
