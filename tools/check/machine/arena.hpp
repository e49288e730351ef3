// All the memory of the code under test, and what each word of it is at the moment. Every schedule starts
// with an empty arena, so its addresses do not depend on the schedules before it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "tools/check/machine/host_vector.hpp"

namespace smr::detail::check {

enum class use : std::uint8_t { nothing, object, node, freed };

// An object comes from operator new. A node goes through the other stages in order, and may start again.
enum class stage : std::uint8_t { object, deleted, allocated, live, retired, released, deallocated };

// Of a word, through an atomic.
struct last_write {
  std::uint8_t thread : 3;
  std::uint8_t operation : 4;  // the low bits of that thread's count
  bool locked : 1;             // by a read-modify-write
};

struct block {
  std::byte* start;
  std::uint32_t bytes;
  std::uint32_t node;  // the number of its latest node, counting from 1 in each schedule
  check::stage stage;
};

class memory_arena {
 public:
  // Whether operator new comes here.
  bool serving = false;

  void reset();

  // Never reuses an address. The reference lasts until the next call.
  block& allocate(std::size_t bytes, std::size_t alignment, stage first);
  void set_stage(block& memory, stage next);

  static bool holds(const void* address) { return offset_of(address) < capacity; }
  // The address must be in the arena.
  static use use_of(const void* address) { return uses[offset_of(address) / 8]; }

  // The address must be in the arena.
  static last_write& last_write_to(const void* address) { return last_writes[offset_of(address) / 8]; }

  // Null if there is none.
  block* block_at(const void* start);
  [[nodiscard]] const block* block_around(const void* address) const;
  [[nodiscard]] const host_vector<block>& blocks() const { return blocks_; }

 private:
  static constexpr std::size_t capacity = std::size_t{64} << 20;
  static constexpr std::size_t granule = 16;

  static std::size_t offset_of(const void* address) {
    return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(space);
  }

  alignas(4096) static inline std::byte space[capacity];
  static inline use uses[capacity / 8];
  static inline last_write last_writes[capacity / 8];
  static inline std::uint32_t starting_here[capacity / granule];  // an index into blocks_; may be stale

  std::size_t used_ = 0;
  host_vector<block> blocks_;
};

inline memory_arena arena;

}  // namespace smr::detail::check
