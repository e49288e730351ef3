#include "microbench/errors.hpp"
#include "microbench/meters/papi.hpp"

namespace smr::detail::bench {

countable countable_events(const std::vector<std::string>& events, bool quietly) {
  if (!events.empty() && !quietly)
    say("--papi: nothing is counted, since this driver was built without PAPI (libpapi-dev)");
  return {};
}

thread_counters::thread_counters(const std::vector<std::string>& /*events*/) {}
thread_counters::~thread_counters() = default;
void thread_counters::enable(bool /*on*/) {}

}  // namespace smr::detail::bench
