#include "microbench/trial/placement.hpp"

#include <hwloc.h>
#include <numa.h>
#include <numaif.h>
#include <sched.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <map>
#include <memory>
#include <sstream>
#include <system_error>
#include <tuple>

#include "microbench/cli/parse.hpp"
#include "microbench/errors.hpp"

namespace smr::detail::bench {
namespace {

using topology = std::unique_ptr<hwloc_topology, decltype(&hwloc_topology_destroy)>;
using cpu_mask = std::array<cpu_set_t, cpu_limit / CPU_SETSIZE>;

topology load_topology(const char* synthetic) {
  // hwloc's plug-ins find devices, and would add their libraries to every trial's resident size.
  setenv("HWLOC_PLUGINS_PATH", "", 0);
  hwloc_topology_t raw = nullptr;
  if (hwloc_topology_init(&raw) != 0) throw std::runtime_error("hwloc cannot start");
  topology machine(raw, hwloc_topology_destroy);
  hwloc_topology_set_flags(raw, HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED);
  if ((synthetic != nullptr && hwloc_topology_set_synthetic(raw, synthetic) != 0) ||
      hwloc_topology_load(raw) != 0) {
    throw std::runtime_error("hwloc cannot read the topology");
  }
  return machine;
}

// hwloc lists the kinds from the slowest to the fastest, and leaves out a CPU of which it knows nothing.
unsigned kind_of(hwloc_topology_t machine, hwloc_obj_t unit) {
#if HWLOC_API_VERSION >= 0x20400
  if (const int kinds = hwloc_cpukinds_get_nr(machine, 0); kinds > 1)
    return static_cast<unsigned>(kinds - hwloc_cpukinds_get_by_cpuset(machine, unit->cpuset, 0));
#endif
  return 0;
}

std::vector<unsigned> ordered_by(std::vector<cpu>& cpus, auto rank) {
  std::ranges::sort(cpus, {}, [&rank](const cpu& each) { return std::pair(each.kind, rank(each)); });
  std::vector<unsigned> numbers(cpus.size());
  std::ranges::transform(cpus, numbers.begin(), &cpu::number);
  return numbers;
}

}  // namespace

std::vector<cpu> locate_cpus(const std::vector<unsigned>& numbers, const char* synthetic) {
  const topology machine = load_topology(synthetic);
  std::vector<cpu> cpus;
  std::map<unsigned, unsigned> cores_seen;  // by socket
  hwloc_obj_t last_core = nullptr;
  // hwloc lists the hardware threads of a core together.
  for (hwloc_obj_t unit = nullptr;
       (unit = hwloc_get_next_obj_by_type(machine.get(), HWLOC_OBJ_PU, unit)) != nullptr;) {
    if (std::ranges::find(numbers, unit->os_index) == numbers.end()) continue;
    hwloc_obj_t package = hwloc_get_ancestor_obj_by_type(machine.get(), HWLOC_OBJ_PACKAGE, unit);
    hwloc_obj_t core = hwloc_get_ancestor_obj_by_type(machine.get(), HWLOC_OBJ_CORE, unit);
    const unsigned socket = package != nullptr ? package->logical_index : 0;
    if (core != nullptr && core == last_core) {
      cpus.push_back({unit->os_index, socket, cpus.back().core, cpus.back().sibling + 1});
    } else {
      cpus.push_back({unit->os_index, socket, cores_seen[socket]++, 0});
    }
    cpus.back().kind = kind_of(machine.get(), unit);
    last_core = core;
  }
  if (cpus.size() != numbers.size())
    throw std::runtime_error("hwloc does not know all of the allowed CPUs, " + format_cpus(numbers));
  return cpus;
}

std::vector<unsigned> compact_order(std::vector<cpu> cpus) {
  return ordered_by(cpus, [](const cpu& each) { return std::tuple(each.socket, each.sibling, each.core); });
}

std::vector<unsigned> scatter_order(std::vector<cpu> cpus) {
  return ordered_by(cpus, [](const cpu& each) { return std::tuple(each.sibling, each.core, each.socket); });
}

std::vector<unsigned> allowed_cpus() {
  cpu_mask mask{};
  if (sched_getaffinity(0, sizeof mask, mask.data()) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot read the allowed CPUs");
  const auto count = static_cast<std::size_t>(CPU_COUNT_S(sizeof mask, mask.data()));
  std::vector<unsigned> numbers;
  for (unsigned number = 0; numbers.size() < count; ++number) {
    if (CPU_ISSET_S(number, sizeof mask, mask.data())) numbers.push_back(number);
  }
  return numbers;
}

bool pin_this_thread(unsigned number) {
  cpu_mask mask{};
  CPU_SET_S(number, sizeof mask, mask.data());
  sched_setaffinity(0, sizeof mask, mask.data());
  return allowed_cpus() == std::vector{number};
}

void request_numa_policy(numa_policy policy) {
  // libnuma's own setters report no failure. The default policy is not `local`: it lets pages migrate.
  const bitmask* nodes = numa_all_nodes_ptr;
  const bool granted =
      numa_available() == 0 &&
      (policy == numa_policy::local ? set_mempolicy(MPOL_LOCAL, nullptr, 0)
                                    : set_mempolicy(MPOL_INTERLEAVE, nodes->maskp, nodes->size + 1)) == 0;
  if (granted) return;
  const std::string reason = std::strerror(errno);
  say("--numa: the policy was denied (" + reason + "); running with " + numa_policy_in_force());
}

// From /proc, since a container that denies set_mempolicy denies get_mempolicy too.
std::string numa_policy_in_force() {
  std::string line;
  return std::getline(std::ifstream("/proc/self/numa_maps"), line) ? numa_policy_of(line) : "default";
}

std::string numa_policy_of(const std::string& mapping) {
  std::string address;
  std::string first;
  std::string second;
  std::istringstream(mapping) >> address >> first >> second;
  // "prefer (many)" and "weighted interleave" have two words. Flags follow a '=', and nodes a ':'.
  if (first == "weighted" || second.starts_with('(')) first += ' ' + second;
  return first.substr(0, first.find(':'));
}

}  // namespace smr::detail::bench
