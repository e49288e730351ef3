#include "microbench/papi.hpp"

#include <papi.h>
#include <pthread.h>

#include "microbench/errors.hpp"

namespace smr::detail::bench {
namespace {

std::string explain(int code) {
  const char* text = PAPI_strerror(code);
  return text != nullptr ? text : "PAPI error " + std::to_string(code);
}

// Empty if the CPU's counters can be used.
std::string why_no_counters() {
  const PAPI_component_info_t* cpu = PAPI_get_component_info(0);
  if (cpu == nullptr) return "PAPI has no component for this CPU";
  return cpu->disabled != 0 && cpu->disabled != PAPI_EDELAY_INIT ? cpu->disabled_reason : "";
}

void destroy(int& set) {
  PAPI_cleanup_eventset(set);
  PAPI_destroy_eventset(&set);
}

}  // namespace

std::vector<std::string> countable_events(const std::vector<std::string>& events, bool quietly) {
  if (events.empty()) return {};
  const int version = PAPI_library_init(PAPI_VER_CURRENT);
  int set = PAPI_NULL;
  int status = version == PAPI_VER_CURRENT ? PAPI_thread_init(pthread_self) : std::min(version, PAPI_EINVAL);
  if (status == PAPI_OK) status = PAPI_create_eventset(&set);
  if (status != PAPI_OK) {
    if (!quietly) say("--papi: nothing is counted, since PAPI cannot start: " + explain(status));
    return {};
  }

  const std::string unavailable = why_no_counters();
  std::vector<std::string> countable;
  std::string left_out;
  for (const std::string& event : events) {
    int code = 0;
    // Without counters PAPI knows no names, so it cannot tell a misspelt one.
    if (PAPI_event_name_to_code(event.c_str(), &code) != PAPI_OK && unavailable.empty())
      throw usage_error("--papi: unknown event '" + event + "'; papi_avail and papi_native_avail list them");
    status = PAPI_add_named_event(set, event.c_str());
    if (status == PAPI_OK) {
      countable.push_back(event);
    } else {
      left_out +=
          (left_out.empty() ? "" : ", ") + event + (unavailable.empty() ? " (" + explain(status) + ")" : "");
    }
  }
  destroy(set);
  if (!left_out.empty() && !quietly)
    say("--papi: cannot count " + left_out +
        (unavailable.empty() ? "" : "; no hardware counters: " + unavailable));
  return countable;
}

thread_counters::thread_counters(const std::vector<std::string>& events) : events_(events.size()) {
  working_ = !events.empty() && PAPI_register_thread() == PAPI_OK && PAPI_create_eventset(&set_) == PAPI_OK;
  for (const std::string& event : events)
    working_ = working_ && PAPI_add_named_event(set_, event.c_str()) == PAPI_OK;
}

thread_counters::~thread_counters() {
  if (set_ != PAPI_NULL) destroy(set_);
  if (events_ != 0) PAPI_unregister_thread();
}

void thread_counters::start() { working_ = working_ && PAPI_start(set_) == PAPI_OK; }

std::optional<std::vector<long long>> thread_counters::stop() {
  std::vector<long long> counts(events_);
  if (!working_ || PAPI_stop(set_, counts.data()) != PAPI_OK) return std::nullopt;
  return counts;
}

}  // namespace smr::detail::bench
