// Where in the source an event happened, by addr2line.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "tools/check/machine/journal.hpp"

namespace smr::detail::check {

class places {
 public:
  explicit places(std::span<const event* const> events);

  // The innermost line of the scheme and that of the structure, or failing both, of common/. May be empty.
  [[nodiscard]] std::string of(const event& what) const;

 private:
  void look_up(const std::string& addresses);
  [[nodiscard]] std::string innermost(const event& what, std::string_view folder) const;

  std::map<std::uintptr_t, std::vector<std::string>> lines_;  // innermost first, if calls were inlined
};

}  // namespace smr::detail::check
