#include "instrument/symbolizer.hpp"

#include <algorithm>
#include <sstream>

#include "instrument/binutils.hpp"

namespace smr::detail::instrument {
namespace {

// A return address belongs to the line after the call.
std::uintptr_t call_before(std::uintptr_t return_address) { return return_address - 1; }

// The Makefile has the compiler write the project's root as ".". A mutant's headers pass for the real ones.
std::string tidied(std::string line) {
  line.erase(std::min(line.find_first_of(" \n"), line.size()));
  constexpr std::string_view mutants = "/check/mutants/";
  if (const std::size_t at = line.find(mutants); at != std::string::npos)
    line.erase(0, line.find('/', at + mutants.size()) + 1);
  while (line.starts_with("./")) line.erase(0, 2);
  return line;
}

}  // namespace

symbolizer::symbolizer(std::span<const std::uintptr_t> return_addresses) {
  std::ostringstream addresses;
  for (const std::uintptr_t each : return_addresses) {
    if (lines_.try_emplace(call_before(each)).second) addresses << ' ' << std::hex << call_before(each);
  }
  if (lines_.empty()) return;
  std::uintptr_t address = 0;
  examine_own_program("addr2line -a -i -e", addresses.str(), [&](std::string_view answer) {
    const std::string line = tidied(std::string(answer));
    if (line.starts_with("0x")) {
      address = std::stoull(line, nullptr, 16);
    } else {
      lines_[address].push_back(line);
    }
  });
}

std::string symbolizer::innermost(std::uintptr_t return_address,
                                  std::initializer_list<std::string_view> folders) const {
  for (const std::string& line : lines_.at(call_before(return_address))) {
    if (std::ranges::any_of(folders, [&line](std::string_view folder) { return line.starts_with(folder); }))
      return line;
  }
  return {};
}

std::string symbolizer::describe(std::span<const std::uintptr_t> return_addresses,
                                 std::initializer_list<std::string_view> other_folders) const {
  const auto first_in = [&](std::initializer_list<std::string_view> folders) -> std::string {
    for (const std::uintptr_t each : return_addresses) {
      if (std::string line = innermost(each, folders); !line.empty()) return line;
    }
    return {};
  };
  // A search that the scheme has only called is the structure's code.
  if (std::string line = first_in({"reclaimers/", "ds/"}); line.starts_with("ds/")) return line;
  const std::string scheme = first_in({"reclaimers/"});
  const std::string structure = first_in({"ds/"});
  if (scheme.empty() && structure.empty()) return first_in(other_folders);
  return scheme + (scheme.empty() || structure.empty() ? "" : " from ") + structure;
}

}  // namespace smr::detail::instrument
