// Where threads run and where their memory comes from.
#pragma once

#include <string>
#include <vector>

namespace smr::detail::bench {

// A hardware thread. Its core and sibling are counted among those that the process may use.
struct cpu {
  unsigned number;  // the operating system's
  unsigned socket;
  unsigned core;      // within the socket
  unsigned sibling;   // within the core
  unsigned kind = 0;  // 1 for the machine's fastest cores, 2 for the next, and so on; 0 if all are alike
};

// The CPUs with these numbers, on this machine or on one that hwloc makes up from a description.
std::vector<cpu> locate_cpus(const std::vector<unsigned>& numbers, const char* synthetic = nullptr);

// Both orders use up the faster kind of core before they take a slower.
// A socket's cores, then its hyperthreads, then the next socket.
std::vector<unsigned> compact_order(std::vector<cpu> cpus);
// One core of each socket in turn, and hyperthreads last.
std::vector<unsigned> scatter_order(std::vector<cpu> cpus);

// Where the calling thread may run, according to the kernel.
std::vector<unsigned> allowed_cpus();
// Whether the kernel, asked afterwards, has the calling thread on that CPU alone.
bool pin_this_thread(unsigned number);

enum class numa_policy { interleave, local };

// For the calling thread and those that it starts. Warns if the policy is denied.
void request_numa_policy(numa_policy policy);
std::string numa_policy_in_force();
// From a line of /proc/self/numa_maps.
std::string numa_policy_of(const std::string& mapping);

}  // namespace smr::detail::bench
