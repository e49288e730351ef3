// The coverage measure of the search. An encounter is an interaction of two threads, such as one reading what
// the other wrote, and its kind is given by the two sites in the code. The search returns to the kinds that
// it has seldom seen.
#pragma once

#include <array>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <span>

#include "checker/machine/host_vector.hpp"
#include "checker/scheduler/scheduler.hpp"

namespace smr::detail::check {

class interleaving_coverage {
 public:
  // Encounters are hashed to this many kinds.
  static constexpr std::uint32_t kinds = 1 << 18;

  struct encounter {
    std::uint32_t kind : 31;
    // One of the threads holds a retired node or is on a rare path, so a bug of reclamation may be near.
    bool is_promising : 1;
    std::uint32_t step;
  };

  void reset(bool keep);
  // The first of each kind in the schedule.
  [[nodiscard]] std::span<const encounter> encounters() const { return encounters_; }

  // What the running thread has just done.
  void on_read(const void* address, bool stale = false) {
    if (keeping_) note_read(address, stale);
  }
  void on_write(const void* address) {
    if (keeping_) note_write(address);
  }
  // It concerns the threads that hold the node, or without one, all that are in an operation.
  void on_event(std::uint64_t name, const block* node = nullptr) {
    if (keeping_) note_event(name, node);
  }
  // It is about to touch a retired node that another thread may free.
  void on_access_to_garbage();

 private:
  // The last use of a word. Words that share an entry displace each other.
  struct last_use {
    const void* address;
    std::uint32_t schedule;
    std::uint32_t write_site;
    std::uint16_t writer;
    std::uint16_t reader;
  };

  last_use& use_of(const void* address);
  void note_read(const void* address, bool stale);
  void note_write(const void* address);
  void note_event(std::uint64_t name, const block* node);
  void add(std::uint64_t how, std::uint32_t one_site, std::uint32_t other_site, bool is_promising);

  bool keeping_ = false;
  std::uint32_t schedule_ = 0;
  host_vector<encounter> encounters_;
  std::array<last_use, 4096> uses_{};
  std::bitset<kinds> seen_;
};

}  // namespace smr::detail::check
