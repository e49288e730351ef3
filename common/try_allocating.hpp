// For reclamation, which runs after an update has taken effect and so must not pass on std::bad_alloc.
#pragma once

#include <new>

namespace smr {

// Runs `work()`, and returns false if it ran out of memory.
template <class Work>
[[gnu::always_inline]] inline bool try_allocating(const Work& work) {
  try {
    work();
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace smr
