#include "microbench/meters/papi.hpp"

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
#ifdef PAPI_EDELAY_INIT  // Since PAPI 7.
  if (cpu->disabled == PAPI_EDELAY_INIT) return "";
#endif
  return cpu->disabled != 0 ? cpu->disabled_reason : "";
}

void destroy(int& set) {
  PAPI_cleanup_eventset(set);
  PAPI_destroy_eventset(&set);
}

// What PAPI answers to each event in turn, in these modes of the CPU. They stay the default of later sets.
std::vector<int> try_adding(const std::vector<std::string>& events, int domain) {
  int set = PAPI_NULL;
  int status = PAPI_set_domain(domain);
  if (status == PAPI_OK) status = PAPI_create_eventset(&set);
  std::vector<int> answers(events.size(), status);
  if (status != PAPI_OK) return answers;
  for (std::size_t i = 0; i < events.size(); ++i) answers[i] = PAPI_add_named_event(set, events[i].c_str());
  destroy(set);
  return answers;
}

// Says why if it fails.
bool start_papi(bool quietly) {
  const int version = PAPI_library_init(PAPI_VER_CURRENT);
  const int status =
      version == PAPI_VER_CURRENT ? PAPI_thread_init(pthread_self) : std::min(version, PAPI_EINVAL);
  if (status != PAPI_OK && !quietly)
    say("--papi: nothing is counted, since PAPI cannot start: " + explain(status));
  return status == PAPI_OK;
}

}  // namespace

countable countable_events(const std::vector<std::string>& events, bool quietly) {
  if (events.empty() || !start_papi(quietly)) return {};

  const std::string unavailable = why_no_counters();
  for (const std::string& event : events) {
    // Without counters PAPI knows no names, so it cannot tell a misspelt one.
    if (int code = 0; PAPI_event_name_to_code(event.c_str(), &code) != PAPI_OK && unavailable.empty())
      throw usage_error("--papi: unknown event '" + event + "'; papi_avail and papi_native_avail list them");
  }
  // PAPI takes the kernel to be open to root, which in a container it is not. Only adding an event tells.
  const std::vector<int> answers = try_adding(events, PAPI_DOM_USER);
  countable found{.in_kernel = try_adding(events, PAPI_DOM_USER | PAPI_DOM_KERNEL) == answers};
  if (!found.in_kernel) PAPI_set_domain(PAPI_DOM_USER);

  std::string left_out;
  for (std::size_t i = 0; i < events.size(); ++i) {
    if (answers[i] == PAPI_OK) {
      found.events.push_back(events[i]);
    } else {
      left_out += (left_out.empty() ? "" : ", ") + events[i] +
                  (unavailable.empty() ? " (" + explain(answers[i]) + ")" : "");
    }
  }
  if (quietly) return found;
  if (!left_out.empty())
    say("--papi: cannot count " + left_out +
        (unavailable.empty() ? "" : "; no hardware counters: " + unavailable));
  if (!found.events.empty() && !found.in_kernel)
    say("--papi: only user mode is counted, which hides the cost of signals and membarrier; the kernel takes "
        "kernel.perf_event_paranoid=1");
  return found;
}

thread_counters::thread_counters(const std::vector<std::string>& events)
    : counts_(events.size()), latest_(events.size()) {
  working_ = !events.empty() && PAPI_register_thread() == PAPI_OK && PAPI_create_eventset(&set_) == PAPI_OK;
  for (const std::string& event : events)
    working_ = working_ && PAPI_add_named_event(set_, event.c_str()) == PAPI_OK;
}

thread_counters::~thread_counters() {
  if (set_ != PAPI_NULL) destroy(set_);
  if (!counts_.empty()) PAPI_unregister_thread();
}

void thread_counters::enable(bool on) {
  if (!working_ || on == enabled_) return;
  enabled_ = on;
  working_ = (on ? PAPI_start(set_) : PAPI_stop(set_, latest_.data())) == PAPI_OK;
  if (on) return;
  for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] += latest_[i];
}

}  // namespace smr::detail::bench
