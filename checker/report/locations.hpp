// Where in the source the events of the journal happened.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "checker/machine/execution.hpp"
#include "instrument/symbolizer.hpp"

namespace smr::detail::check {

class locations {
 public:
  locations() : lines_(callers_of(journal.events())) {}

  // It is empty if the event has no place in the project's headers.
  [[nodiscard]] std::string of(const event& what) const {
    return lines_.describe(callers_of({&what, 1}), {"common/"});
  }

  // Whether it is inside a lock, a signal port or the domain's own bookkeeping, which a reader can take as
  // given.
  [[nodiscard]] bool is_bookkeeping(const event& what) const {
    for (const std::uintptr_t caller : callers_of({&what, 1})) {
      const std::string line =
          lines_.innermost(caller, {"reclaimers/", "ds/", "common/registry.", "common/pool.",
                                    "common/counters.", "common/signals.", "common/sync."});
      if (!line.empty()) return line.starts_with("common/");
    }
    return false;
  }
  [[nodiscard]] bool is_in_structure(const event& what) const {
    return of(what).starts_with("ds/") && !is_bookkeeping(what);
  }

 private:
  static std::vector<std::uintptr_t> callers_of(std::span<const event> events) {
    std::vector<std::uintptr_t> addresses;
    for (const event& each : events) {
      for (const void* caller : each.callers) {
        if (caller != nullptr) addresses.push_back(reinterpret_cast<std::uintptr_t>(caller));
      }
    }
    return addresses;
  }

  instrument::symbolizer lines_;
};

}  // namespace smr::detail::check
