// The C library's malloc.
#pragma once

#include <cstddef>
#include <cstdlib>

namespace smr {

class glibc {
 public:
  void* allocate(std::size_t bytes) { return std::malloc(bytes); }
  void deallocate(void* node, std::size_t /*bytes*/) { std::free(node); }
};

}  // namespace smr
