// How a meter watches one thread free its garbage, under any scheme.
#pragma once

#include <cstddef>

namespace smr::detail {

// Called on the thread that it watches.
class heap_observer {
 public:
  // What the scheme released, a whole bag or a single node, or else the amortized policy's queue.
  enum class source { bag, node, backlog };

  virtual ~heap_observer() = default;
  virtual void freeing(source from) = 0;
  // `nodes` more nodes have gone back to the allocator since the last call of either function.
  virtual void freed(std::size_t nodes) = 0;
  // The scheme has counted one of its "epochs" or "eras".
  virtual void epoch_advanced() = 0;
};

}  // namespace smr::detail
