// Finds two accesses that C++20 leaves unordered (Flanagan, Freund: "FastTrack: Efficient and Precise Dynamic
// Race Detection"). It goes by the memory orders in the source, so it sees a missing acquire or release that
// x86 would forgive. It never influences the schedule.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "checker/machine/finding.hpp"
#include "checker/memory_model/clocks.hpp"
#include "checker/memory_model/record_pool.hpp"
#include "checker/memory_model/word_table.hpp"

namespace smr::detail::check {

// Bit 0: it writes. Bit 1: it is not atomic. Two conflict if they have both bits between them.
enum class access_type : std::uint8_t { atomic_read, atomic_write, read, write, free = 7 };

class race_detector {
 public:
  void reset();

  // A race on a node does not end the schedule, which may yet show the use-after-free behind it.
  [[nodiscard]] const std::optional<finding>& race_on_node() const { return race_on_node_; }

  // Only for when the clocks are tracking. Freeing makes the memory as good as new.
  void access(unsigned thread, const void* address, std::size_t bytes, access_type how);

 private:
  struct access_record {
    std::uint32_t next;
    stamp made;
    std::uint8_t bytes;  // of the word, as a mask
    access_type how;
  };

  void check(std::uint32_t& list, access_record fresh, const void* address);
  void report(const access_record& earlier, const access_record& later, const void* address);

  record_pool<access_record> accesses_;
  std::optional<finding> race_on_node_;
  word_table<std::uint32_t> words_;
};

}  // namespace smr::detail::check
