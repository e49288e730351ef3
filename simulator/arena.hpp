// The pair's memory. It lies at a fixed address, so that runs repeat, and is handed out as a thread-caching
// allocator would, since who gets a freed node decides which lines move.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <vector>

#include "simulator/costs.hpp"

namespace smr::detail::sim {

// Zeros that take memory only once they are touched. With an `address`, there or not at all.
void* reserve_addresses(std::size_t bytes, std::uintptr_t address = 0);

// A place in the pair's code, which is linked at low addresses.
using site = std::uint32_t;

// A byte of an object. Without a `allocation_site` it is a global, and `offset` is its address.
struct spot {
  site allocation_site = 0;
  std::uint32_t offset = 0;
  auto operator<=>(const spot&) const = default;
};

class arena {
 public:
  static constexpr std::uintptr_t start = std::uintptr_t{1} << 36;
  static constexpr std::size_t capacity = std::size_t{32} << 30;

  static bool holds(const void* address) {
    return reinterpret_cast<std::uintptr_t>(address) - start < capacity;
  }

  // These two add what they take to `clock`. Null if there is no room.
  void* allocate(std::size_t thread, std::size_t bytes, site allocation_site, picoseconds& clock);
  void deallocate(std::size_t thread, void* object, picoseconds& clock);

  void note_allocation_site(const void* object, site allocation_site);
  [[nodiscard]] std::size_t size_of(const void* object) const;
  [[nodiscard]] spot locate(std::uintptr_t address) const;
  [[nodiscard]] std::size_t used_bytes() const { return runs_by_slab_.size() * slab_bytes; }

 private:
  static constexpr std::size_t slab_bytes = 16 << 10;

  // Some slabs that are cut into objects of one size.
  struct run {
    std::uintptr_t first;
    std::size_t object_bytes;
    std::size_t owner;
    std::vector<site> allocation_sites;  // of each that has been cut so far
  };

  // A thread's, for one size.
  struct bin {
    std::vector<void*> cached;
    std::vector<void*> returned;  // from its runs, by any thread's cache
    run* newest = nullptr;
  };

  bin& bin_of(std::size_t thread, std::size_t object_bytes);
  [[nodiscard]] run& run_of(std::uintptr_t address) const {
    return *runs_by_slab_[(address - start) / slab_bytes];
  }
  void* cut(bin& from, std::size_t thread, std::size_t object_bytes, picoseconds& clock);

  std::deque<run> runs_;
  std::vector<run*> runs_by_slab_;
  std::deque<std::deque<bin>> bins_;  // by thread and size
};

}  // namespace smr::detail::sim
