// Finds two accesses that C++20 leaves unordered, by vector clocks (Flanagan, Freund: "FastTrack: Efficient
// and Precise Dynamic Race Detection"). It goes by the memory orders in the source, so it sees a missing
// acquire or release that x86 would forgive. It never influences the schedule.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "tools/check/machine/finding.hpp"
#include "tools/check/machine/host_vector.hpp"
#include "tools/check/machine/word_table.hpp"

namespace smr::detail::check {

// Bit 0: it writes. Bit 1: it is not atomic. Two conflict if they have both bits between them.
enum class touch : std::uint8_t { atomic_read, atomic_write, read, write, free = 7 };

class race_detector {
 public:
  // A thread can have this many stores on their way to memory.
  static constexpr unsigned store_slots = 32;

  void reset(bool watch, unsigned threads);
  void stop() { watching_ = false; }
  [[nodiscard]] bool watching() const { return watching_; }

  // A race on a node does not end the schedule, which may yet show the use-after-free behind it.
  [[nodiscard]] const std::optional<finding>& race_on_node() const { return race_on_node_; }

  // All that follows is only for when it is watching.

  // Freeing makes the memory as good as new.
  void access(unsigned thread, const void* address, std::size_t bytes, touch how);

  // The thread has read what is in memory. A read-modify-write is that, and then an update.
  void load(unsigned thread, const void* address, std::size_t bytes, std::memory_order ordering);
  void update(unsigned thread, const void* address, std::size_t bytes, std::memory_order ordering);
  // A store carries what its thread had done when it was made, and others get that once it is in memory.
  void make_store(unsigned thread, unsigned slot, std::memory_order ordering);
  void land_store(unsigned thread, unsigned slot, const void* address, std::size_t bytes);
  void fence(unsigned thread, std::memory_order ordering);

  // All that `first` has done happens before all that `second` will do.
  void order_threads(unsigned first, unsigned second);
  void send_signal(unsigned sender, unsigned target);
  void take_signal(unsigned thread);

 private:
  // For each thread, the number of its latest access that happens before something.
  using clock = std::span<std::uint32_t>;
  enum role : unsigned {
    present,
    at_release_fence,
    for_acquire_fence,  // what its relaxed loads have seen
    for_signal,
    first_store,
    roles = first_store + store_slots,
  };

  // Both kinds of record form lists, by their indices. 0 ends a list.
  struct access_record {
    std::uint32_t next;
    std::uint32_t number;
    std::uint16_t thread;
    std::uint8_t bytes;  // of the word, as a mask
    touch how;
  };
  // Has the clock that an acquire of these bytes gets.
  struct release_record {
    std::uint32_t next;
    std::uint8_t bytes;
  };
  struct word_state {
    std::uint32_t accesses;
    std::uint32_t releases;
  };

  clock clock_of(unsigned thread, unsigned which) {
    return {&thread_clocks_[(std::size_t{thread} * roles + which) * width_], width_};
  }
  clock clock_of_release(std::uint32_t index) { return {&release_clocks_[index * width_], width_}; }
  clock released_by(unsigned thread, std::memory_order ordering);
  clock release_for(word_state& word, std::uint8_t bytes);

  void check(word_state& word, const access_record& fresh, const void* address);
  void forget(word_state& word);
  void report(const access_record& earlier, const access_record& later, const void* address);

  bool watching_ = false;
  std::size_t width_ = 0;
  std::uint32_t accesses_made_ = 0;
  std::uint32_t spare_access_ = 0;
  std::uint32_t spare_release_ = 0;
  host_vector<access_record> accesses_;
  host_vector<release_record> releases_;
  host_vector<std::uint32_t> thread_clocks_;
  host_vector<std::uint32_t> release_clocks_;
  std::optional<finding> race_on_node_;
  word_table<word_state> words_;
};

inline race_detector races;

}  // namespace smr::detail::check
