// All the memory of the code under test, and what each word of it is at the moment. Every schedule starts
// with an empty arena, so its addresses do not depend on the schedules before it.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <utility>

#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

// From `object` on it may be accessed, and from `node` on it belongs to a node.
enum class use : std::uint8_t { nothing, freed, object, node, retired };

// An object comes from operator new or malloc. A node goes through the other stages in order, and may start
// again.
enum class stage : std::uint8_t { object, deleted, allocated, live, retired, released, deallocated };

// The last atomic write to a word.
struct last_write {
  std::uint16_t thread : 11;
  std::uint16_t operation : 4;  // the low bits of that thread's count
  std::uint16_t locked : 1;     // by a read-modify-write
};

struct block {
  std::byte* start;
  std::uint32_t bytes;
  std::uint32_t room;        // the most that `bytes` can be when the block is reused
  std::uint32_t generation;  // of the ledger, when its node was retired
  std::uint32_t node;        // the number of its latest node, counting from 1 in each schedule
  std::uint16_t retirer;     // the thread that retired that node
  check::stage stage;
};

// The address in a word that may be a link, whose three low bits are marks and tags.
inline const void* address_in(std::uint64_t word) {
  return reinterpret_cast<const void*>(word & ~std::uint64_t{7});
}

class memory_arena {
 public:
  // Whether operator new comes here.
  bool serving = false;

  // With `reuse`, a node gets the address that was freed last. Otherwise, and for objects, freed memory stays
  // in quarantine until a megabyte of its size has followed it.
  void reset(bool reuse);

  // The reference lasts until the next call.
  block& allocate(std::size_t bytes, std::size_t alignment, stage first);
  void set_stage(block& memory, stage next);
  // The block must have been deleted or deallocated.
  void recycle(const block& memory);
  [[nodiscard]] std::size_t used_bytes() const { return used_; }
  // A long schedule ends early once this holds.
  [[nodiscard]] bool is_nearly_full() const { return used_ > capacity / 4 * 3; }

  static constexpr std::size_t capacity = std::size_t{256} << 20;
  static std::size_t offset_of(const void* address) {
    return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(space);
  }
  static bool holds(const void* address) { return offset_of(address) < capacity; }
  // The address must be in the arena.
  static use use_of(const void* address) { return uses[offset_of(address) / 8]; }

  // The address must be in the arena.
  static last_write last_write_to(const void* address) {
    return std::bit_cast<last_write>(last_writes[offset_of(address) / 8]);
  }
  static void note_write(const void* address, last_write write) {
    last_writes[offset_of(address) / 8] = std::bit_cast<std::uint16_t>(write);
  }

  // Null if there is none.
  block* block_at(const void* start);
  [[nodiscard]] const block* block_around(const void* address) const;
  [[nodiscard]] const host_vector<block>& blocks() const { return blocks_; }

 private:
  static constexpr std::size_t quarantine = std::size_t{1} << 20;
  static constexpr std::size_t granule = 16;

  block* reuse(std::size_t room, std::size_t alignment, bool for_node);
  block& extend(std::size_t room, std::size_t alignment);

  // So far aligned that a change to the checker seldom moves it, and with it the meaning of every seed.
  alignas(1 << 22) static inline std::byte space[capacity];
  static inline use uses[capacity / 8];
  // These are stored as integers, since clang takes gigabytes to initialize so many structs.
  static inline std::uint16_t last_writes[capacity / 8];
  static inline std::uint32_t starting_here[capacity / granule];  // an index into blocks_; may be stale

  std::size_t used_ = 0;
  bool reuses_nodes_ = false;
  host_vector<block> blocks_;
  // Indices into blocks_, oldest first, by their room and whether they were nodes.
  using kind = std::pair<std::size_t, bool>;
  using queue = std::deque<std::uint32_t, host_allocator<std::uint32_t>>;
  std::map<kind, queue, std::less<>, host_allocator<std::pair<const kind, queue>>> recycled_;
};

}  // namespace smr::detail::check
