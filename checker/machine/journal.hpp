// The record of a schedule. It is kept only when a schedule runs again to be reported.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "checker/machine/finding.hpp"
#include "checker/machine/host_vector.hpp"
#include "checker/memory_model/races.hpp"

namespace smr::detail::check {

enum class event_kind : std::uint8_t {
  loaded,
  stored,
  buffered,
  drained,
  updated,
  failed_cas,
  failed_spuriously,
  read_field,
  wrote_field,
  fenced,
  membarrier,
  waited,
  signalled,  // value: the target
  took_signal,
  left_section,
  restarted,  // by a jump to its checkpoint
  preempted,
  began_restartable,
  ended_restartable,
  created,
  protected_in,  // value: the slot
  reserved,
  retired,
  released,
  discarded,
  reached,  // address: the name of the rare path
  began,
  ended,
  failed,  // where the thread was at the finding
};

// Which stores an atomic access has read and written. A store is known by its number, and 0 is none.
struct provenance {
  std::memory_order ordering = std::memory_order::relaxed;
  std::uint32_t read = 0;
  std::uint32_t written = 0;
  std::uint32_t missed = 0;    // the first of those that were made earlier but come after the access
  std::uint64_t replaced = 0;  // the value that a write has found in memory
};

struct event {
  event_kind what;
  bool races;  // It is one of the two accesses of a data race.
  unsigned thread;
  const void* task;
  std::uint64_t step;
  const void* address;
  std::uint64_t value;
  std::uint32_t node;    // the number of the node at `address`, or 0
  std::uint32_t offset;  // within that node
  // The numbers of the nodes that `value` and `source.replaced` point to, or 0.
  std::uint32_t target;
  std::uint32_t replaced_target;
  provenance source;
  std::array<void*, 16> callers;
  bool has_plain_value;  // It is a `read_field` whose `value` is known.
};

class event_journal {
 public:
  // Keeps the `steps` that lead up to the finding, and from before them the life of its node and its race.
  void start(const finding& expected, std::uint64_t steps) {
    events_.clear();
    keeping_ = true;
    gap_from_ = UINT64_MAX;
    first_step_ = expected.step > steps ? expected.step - steps : 0;
    last_step_ = expected.step;
    node_ = expected.node;
    accesses_ = expected.accesses;
  }

  // From this step on, only the last few before the finding are kept.
  void leave_out_after(std::uint64_t step) { gap_from_ = step; }
  void stop() { keeping_ = false; }

  void note(event_kind what, const void* address = nullptr, std::uint64_t value = 0,
            const provenance& source = {}) {
    if (keeping_) [[unlikely]]
      record(running, what, address, value, source);
  }
  // For what happens to a thread that need not be running, and so has no place in the source.
  void note_for(unsigned thread, event_kind what, const void* address, std::uint64_t value) {
    if (keeping_) [[unlikely]]
      record(thread, what, address, value, {});
  }

  // Adds the value to the plain read that was just noted, if that is one number in a node.
  void note_value_read(const void* address, std::size_t bytes) {
    if (keeping_) [[unlikely]]
      record_value_read(address, bytes);
  }

  [[nodiscard]] bool wants_access(std::uint32_t number) const {
    return number == accesses_[0] || number == accesses_[1];
  }
  void note_race(access_type how, const void* address);

  [[nodiscard]] bool is_kept() const { return keeping_; }
  [[nodiscard]] std::uint64_t first_step() const { return first_step_; }
  [[nodiscard]] const host_vector<event>& events() const { return events_; }

 private:
  static constexpr unsigned running = ~0U;
  void record(unsigned thread, event_kind what, const void* address, std::uint64_t value,
              const provenance& source);
  void record_value_read(const void* address, std::size_t bytes);
  void append(unsigned thread, event_kind what, const void* address, std::uint64_t value);

  bool keeping_ = false;
  std::uint64_t first_step_ = 0;
  std::uint64_t last_step_ = 0;
  std::uint64_t gap_from_ = UINT64_MAX;
  std::uint32_t node_ = 0;
  std::array<std::uint32_t, 2> accesses_{};
  host_vector<event> events_;
};

}  // namespace smr::detail::check
