// Turns addresses in the running program into lines of source, by addr2line.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace smr::detail::instrument {

class symbolizer {
 public:
  // Looks all of them up at once, since each look-up starts a process.
  explicit symbolizer(std::span<const std::uintptr_t> return_addresses);

  // The innermost line in any of these folders, as "FILE:LINE". It is empty if there is none.
  [[nodiscard]] std::string innermost(std::uintptr_t return_address,
                                      std::initializer_list<std::string_view> folders) const;

  // The innermost line in the structure, after that in the scheme if the structure has called it. Failing
  // both, the innermost in `other_folders`. The addresses are those of a call stack, innermost first.
  [[nodiscard]] std::string describe(std::span<const std::uintptr_t> return_addresses,
                                     std::initializer_list<std::string_view> other_folders) const;

 private:
  std::map<std::uintptr_t, std::vector<std::string>> lines_;  // innermost first, if calls were inlined
};

}  // namespace smr::detail::instrument
