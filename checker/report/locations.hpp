// Where in the source the events of the journal happened.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "checker/machine/journal.hpp"
#include "instrument/symbolizer.hpp"

namespace smr::detail::check {

class locations {
 public:
  explicit locations(std::span<const event* const> events) : lines_(callers_of(events)) {}

  // It is empty if the event has no place in the project's headers.
  [[nodiscard]] std::string of(const event& what) const {
    const event* const only = &what;
    return lines_.describe(callers_of({&only, 1}), {"common/"});
  }

 private:
  static std::vector<std::uintptr_t> callers_of(std::span<const event* const> events) {
    std::vector<std::uintptr_t> addresses;
    for (const event* each : events) {
      for (const void* caller : each->callers) {
        if (caller != nullptr) addresses.push_back(reinterpret_cast<std::uintptr_t>(caller));
      }
    }
    return addresses;
  }

  instrument::symbolizer lines_;
};

}  // namespace smr::detail::check
