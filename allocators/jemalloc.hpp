// jemalloc, with sized frees.
//
// Link:  -ljemalloc
#pragma once

#if !__has_include(<jemalloc/jemalloc.h>)
#error "smrbench: jemalloc is not installed: install libjemalloc-dev."
#endif

#include <jemalloc/jemalloc.h>
#include <sched.h>
#include <sys/types.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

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

  // Options also come from /etc/malloc.conf, from its build and from a symbol of the program. These are the
  // ones that bear on speed or size, where they are not as in a plain jemalloc 5.3.
  [[gnu::cold]] static std::vector<std::pair<std::string, std::string>> options() {
    std::vector<std::pair<std::string, std::string>> found;
    const auto note = [&]<class Value>(const char* name, Value usual) {
      const std::string value = text(query(name, usual));
      if (value != text(usual)) found.emplace_back(name, value);
    };
    for (const char* name : {"config.debug", "opt.prof", "opt.zero", "opt.background_thread"})
      note(name, false);
    for (const char* name : {"opt.tcache", "opt.retain"}) note(name, true);
    for (const char* name : {"opt.percpu_arena", "opt.metadata_thp"}) note(name, "disabled");
    note("opt.junk", "false");
    if (std::string_view(query("opt.thp", "")) != "not supported") note("opt.thp", "default");
    note("opt.narenas", usual_arenas());
    note("opt.tcache_nslots_small_min", 20U);
    note("opt.tcache_nslots_small_max", 200U);
    note("opt.lg_tcache_flush_small_div", 1U);
    note("opt.lg_tcache_nslots_mul", ssize_t{1});
    note("opt.tcache_max", std::size_t{32'768});
    note("opt.tcache_gc_incr_bytes", std::size_t{65'536});
    note("opt.dirty_decay_ms", ssize_t{10'000});
    note("opt.muzzy_decay_ms", ssize_t{0});
    return found;
  }

  // How often any thread's cache has given small objects back to an arena, which takes that arena's lock.
  [[gnu::cold]] static std::optional<std::uint64_t> flushes() {
    std::uint64_t value = 0;
    std::size_t size = sizeof value;
    // Statistics are a snapshot, which a write to "epoch" renews.
    if (mallctl("epoch", nullptr, nullptr, &value, size) != 0) return std::nullopt;
    const std::string name = "stats.arenas." + std::to_string(MALLCTL_ARENAS_ALL) + ".small.nflushes";
    if (mallctl(name.c_str(), &value, &size, nullptr, 0) != 0) return std::nullopt;
    return value;
  }

  // A preloaded library can take over malloc, and then jemalloc's own count stands still.
  static bool serves_nodes() {
    const auto before = query<std::uint64_t>("thread.allocated", 0);
    void* volatile node = jemalloc().allocate(64);
    const bool counted = query<std::uint64_t>("thread.allocated", 0) > before;
    free(node);
    return counted;
  }

 private:
  static unsigned usual_arenas() {
    cpu_set_t allowed{};
    sched_getaffinity(0, sizeof allowed, &allowed);
    const auto cpus = static_cast<unsigned>(CPU_COUNT(&allowed));
    return cpus > 1 ? 4 * cpus : 1;
  }

  template <class Value>
  static std::string text(Value value) {
    if constexpr (std::is_pointer_v<Value>)
      return value;
    else if constexpr (std::is_same_v<Value, bool>)
      return value ? "true" : "false";
    else
      return std::to_string(value);
  }

  template <class Value>
  static Value query(const char* name, Value value) {
    std::size_t size = sizeof value;
    mallctl(name, &value, &size, nullptr, 0);
    return value;
  }
};

}  // namespace smr
