// jemalloc, with sized frees.
//
// Link:  -ljemalloc
#pragma once

#if !__has_include(<jemalloc/jemalloc.h>)
#error "smrbench: jemalloc is not installed: install libjemalloc-dev."
#endif

#include <jemalloc/jemalloc.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>

namespace smr {

class jemalloc {
 public:
  // malloc has a shorter fast path than mallocx.
  void* allocate(std::size_t bytes) { return malloc(bytes); }
  void deallocate(void* node, std::size_t bytes) { sdallocx(node, bytes, 0); }

  static std::string version() {
    const std::string full = query<const char*>("version", "");
    return full.substr(0, full.find('-'));
  }
  static constexpr std::array variables{"MALLOC_CONF"};

  // A preloaded library can take over malloc, and then jemalloc's own count stands still.
  static bool serves_nodes() {
    const auto before = query<std::uint64_t>("thread.allocated", 0);
    void* volatile node = jemalloc().allocate(64);
    const bool counted = query<std::uint64_t>("thread.allocated", 0) > before;
    free(node);
    return counted;
  }

 private:
  template <class Value>
  static Value query(const char* name, Value value) {
    std::size_t size = sizeof value;
    mallctl(name, &value, &size, nullptr, 0);
    return value;
  }
};

}  // namespace smr
