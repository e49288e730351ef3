// mimalloc. It finds a node's size from its page, so a sized free would gain nothing.
//
// Link:  -lmimalloc
#pragma once

#if !__has_include(<mimalloc.h>)
#error "smrbench: mimalloc is not installed: install libmimalloc-dev."
#endif

#include <mimalloc.h>

#include <array>
#include <cstddef>
#include <string>

namespace smr {

class mimalloc {
 public:
  void* allocate(std::size_t bytes) { return mi_malloc(bytes); }
  void deallocate(void* node, std::size_t /*bytes*/) { mi_free(node); }

  // 209 is 2.0.9. A fourth digit gives the patch level two.
  static std::string version() {
    const int number = mi_version();
    const int minor_unit = number < 1000 ? 10 : 100;
    return std::to_string(number / minor_unit / 10) + "." + std::to_string(number / minor_unit % 10) + "." +
           std::to_string(number % minor_unit);
  }
  static constexpr std::array variables{"MIMALLOC_"};

  static bool serves_nodes() {
    auto* node = static_cast<char*>(mimalloc().allocate(64));
    *node = 0;
    const bool owned = mi_is_in_heap_region(node);
    mi_free(node);
    return owned;
  }
};

}  // namespace smr
