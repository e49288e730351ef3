// The record of a schedule. It is kept only when a schedule runs again in order to be told.
#pragma once

#include <array>
#include <cstdint>

#include "tools/check/machine/host_vector.hpp"

namespace smr::detail::check {

enum class deed : std::uint8_t {
  loaded,
  stored,
  buffered,
  drained,
  updated,
  failed_cas,
  read_field,
  wrote_field,
  fenced,
  membarrier,
  waited,
  signalled,  // value: the target
  took_signal,
  created,
  protected_in,  // value: the slot
  reserved,
  retired,
  released,
  discarded,
  reached,  // address: the name of the rare path
  began,    // address: the task
  ended,
  failed,  // where the thread was at the finding
};

struct event {
  deed what;
  unsigned thread;
  std::uint64_t step;
  const void* address;
  std::uint64_t value;
  std::uint32_t node;    // the number of the node at `address`, or 0
  std::uint32_t offset;  // within that node
  std::array<void*, 16> callers;
};

class event_journal {
 public:
  void start(bool keep) {
    keeping_ = keep;
    events_.clear();
  }

  void note(deed what, const void* address = nullptr, std::uint64_t value = 0) {
    if (keeping_) [[unlikely]]
      record(running, what, address, value);
  }
  // For what happens to a thread that need not be running, and so has no place in the source.
  void note_for(unsigned thread, deed what, const void* address, std::uint64_t value) {
    if (keeping_) [[unlikely]]
      record(thread, what, address, value);
  }

  [[nodiscard]] const host_vector<event>& events() const { return events_; }

 private:
  static constexpr unsigned running = ~0U;
  void record(unsigned thread, deed what, const void* address, std::uint64_t value);

  bool keeping_ = false;
  host_vector<event> events_;
};

inline event_journal journal;

}  // namespace smr::detail::check
