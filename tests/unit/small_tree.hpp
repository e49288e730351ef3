// What the tests of single schemes share: a tree that makes garbage on demand, and a sandbox.
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "ds/abtree.hpp"

namespace smr {

template <template <class> class Scheme>
struct small_tree {
  using domain_type = domain<Scheme, glibc, abtree>;
  explicit small_tree(const settings& config) : memory(config) {}

  // Each retires one leaf.
  void put(int times) {
    for (int i = 0; i < times; ++i) tree.put(self, 1, 1);
  }

  [[nodiscard]] std::int64_t count(std::string_view event) const {
    for (const auto& each : memory.totals().events) {
      if (each.name == event) return each.count;
    }
    return -1;
  }

  domain_type memory;
  abtree<domain_type> tree{memory, 1};
  typename domain_type::thread self{memory};
};

inline settings with_values(std::initializer_list<settings::entry> values) {
  settings config;
  for (const auto& [name, value] : values) config.set(name, value);
  return config;
}

// Makes the kernel refuse membarrier to this process, as some sandboxes do.
inline bool deny_membarrier() {
  std::array<sock_filter, 4> rules{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_membarrier},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EPERM},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
  }};
  const sock_fprog program{rules.size(), rules.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

}  // namespace smr
