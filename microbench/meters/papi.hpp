// Hardware counters, through PAPI. Where PAPI is not installed, papi_missing.cpp takes the place of papi.cpp.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace smr::detail::bench {

struct countable {
  std::vector<std::string> events;
  // whether they also count in the kernel, where signals and membarrier do their work
  bool in_kernel = false;
};

// Those of the events that this machine can count together. Unless `quietly`, it says why if that is not all
// of them. Throws usage_error for a name that PAPI does not know.
countable countable_events(const std::vector<std::string>& events, bool quietly);

// Counts for the thread that makes it.
class thread_counters {
 public:
  explicit thread_counters(const std::vector<std::string>& events);
  thread_counters(const thread_counters&) = delete;
  thread_counters& operator=(const thread_counters&) = delete;
  ~thread_counters();

  // Starts or stops counting. The counts add up over several such intervals.
  void enable(bool on);
  // One count for each event, or nothing if a call failed.
  [[nodiscard]] std::optional<std::vector<long long>> counts() const {
    return working_ ? std::optional(counts_) : std::nullopt;
  }

 private:
  [[maybe_unused]] int set_ = -1;
  [[maybe_unused]] bool enabled_ = false;
  bool working_ = false;
  std::vector<long long> counts_;
  std::vector<long long> latest_;  // of one interval
};

}  // namespace smr::detail::bench
