// jemalloc, but each free first waits for half a microsecond. On a large machine, freeing a batch is that
// slow because threads contend for the allocator's locks. This lets a small machine show what slow frees do
// to a scheme. It is a model, and its speed says nothing about any real allocator.
//
// Link:  -ljemalloc
#pragma once

#include <chrono>
#include <cstddef>

#include "allocators/jemalloc.hpp"

namespace smr {

class slow_free : public jemalloc {
 public:
  static constexpr std::chrono::nanoseconds delay{500};

  void deallocate(void* node, std::size_t bytes) {
    const auto end = std::chrono::steady_clock::now() + delay;
    while (std::chrono::steady_clock::now() < end) continue;
    jemalloc::deallocate(node, bytes);
  }
};

}  // namespace smr
