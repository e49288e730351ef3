#include "checker/report/coverage.hpp"

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cstdio>
#include <map>
#include <stdexcept>
#include <string>
#include <utility>

#include "checker/machine/execution.hpp"
#include "instrument/binutils.hpp"
#include "instrument/symbolizer.hpp"

extern "C" {
// From pair.ld.
extern const std::byte smr_code_begin[];
extern const std::byte smr_code_end[];
}

namespace smr::detail::check {
namespace {

site_table::site* site_at(std::uintptr_t address) {
  const std::uintptr_t offset = address - reinterpret_cast<std::uintptr_t>(smr_code_begin);
  return offset < sites.all().size() ? &sites.all()[offset] : nullptr;
}

// The return address of every call in the pair that enters a site.
std::vector<std::uintptr_t> all_sites() {
  constexpr std::array callees{
      "check4loadE",           "check5storeE",     "check15store_and_fenceE",  "check6updateE",
      "check5fenceE",          "check9tso_fenceE", "check16compare_exchangeE", "check10membarrierE",
      "<__tsan_atomic_thread", "<__tsan_atomic8",  "<__tsan_atomic1",          "<__tsan_atomic3",
      "<__tsan_atomic6"};
  std::vector<std::uintptr_t> found;
  bool after_call = false;
  instrument::for_each_instruction([&](std::uintptr_t address, std::string_view text) {
    if (after_call) found.push_back(address);
    after_call =
        std::ranges::any_of(callees, [text](const char* name) { return text.find(name) != text.npos; });
  });
  return found;
}

// A line has run if any of its copies has.
std::string lines_that_never_ran() {
  const std::vector<std::uintptr_t> addresses = all_sites();
  const instrument::symbolizer source(addresses);
  std::map<std::pair<std::string, int>, bool> lines;
  for (const std::uintptr_t address : addresses) {
    const std::string place = source.innermost(address, {"reclaimers/", "ds/"});
    const std::size_t colon = place.rfind(':');
    if (colon == std::string::npos || std::atoi(&place[colon + 1]) == 0) continue;
    lines[{place.substr(0, colon), std::atoi(&place[colon + 1])}] |=
        site_at(address)->what != instruction::none;
  }
  std::string list;
  std::string_view file;
  for (const auto& [place, ran] : lines) {
    if (ran) continue;
    const bool same_file = std::exchange(file, place.first) == place.first;
    list += (same_file ? "," : (list.empty() ? "" : " ") + place.first + ":") + std::to_string(place.second);
  }
  return list;
}

std::string unused_slots(unsigned declared) {
  std::string list;
  for (unsigned slot = 0; slot < declared; ++slot) {
    if (!sites.has_held_a_node(slot)) list += (list.empty() ? "" : ", ") + std::to_string(slot);
  }
  return list;
}

void print_list(std::ostream& out, std::string_view heading, const std::string& list) {
  if (!list.empty()) out << "          " << heading << ": " << list << '\n';
}

}  // namespace

void watch_sites() { sites.cover({smr_code_begin, smr_code_end}); }

void print_search_summary(std::ostream& out, memory_model model, const search_record& reached) {
  const auto count = [&](shape kind) { return reached.shapes[static_cast<std::size_t>(kind)]; };
  out << "          " << name_of(model) << ": " << count(shape::wide) << " wide (up to "
      << reached.most_workers << " threads), " << count(shape::long_run) << " long, ";
  model == memory_model::tso ? out << count(shape::old) << " old, " << reached.aged << " aged"
                             : out << reached.weak_accesses << " weak accesses";
  out << "; " << reached.branches << " branches, " << reached.encounters << " kinds of encounter ("
      << reached.late_encounters << " late)";
  if (reached.refused != 0) out << "; " << reached.refused << " refused by the pair";
  if (reached.cut_short != 0) out << "; " << reached.cut_short << " cut short";
  if (reached.linearizability_timeout != 0)
    out << "; " << reached.linearizability_timeout << " with a history too tangled to judge";
  out << '\n';
  if (!reached.aged_finding.empty()) {
    print_list(out, "not aged",
               std::string(reached.aged_finding) + " in SEED=" + reached.aged_seed.text() +
                   ", which the artificial start of the counters may itself have caused");
  }
}

void print_coverage(std::ostream& out, const subject_type& pair, const path_counts& counts) {
  std::string ran;
  std::string never;
  for (const auto& [name, count] : counts) {
    std::string& list = count != 0 ? ran : never;
    list += (list.empty() ? "" : ", ") + std::string(name) + (count != 0 ? " " + std::to_string(count) : "");
  }
  print_list(out, "ran", ran);
  print_list(out, "never ran", never);
  print_list(out, "atomics that never ran", lines_that_never_ran());
  if (pair.scheme.has_slots())
    print_list(out, "slots that never held a node", unused_slots(pair.structure.slots));
}

void list_orders(std::ostream& out) {
  constexpr std::array kinds{"", "load", "store", "store_and_fence", "update", "fence", "membarrier"};
  const std::vector<std::uintptr_t> addresses = all_sites();
  const instrument::symbolizer source(addresses);
  for (const std::uintptr_t address : addresses) {
    const site_table::site& it = *site_at(address);
    const std::string place = source.innermost(address, {"reclaimers/", "ds/", "common/"});
    for (int value = 0; value <= static_cast<int>(order::seq_cst); ++value) {
      if (place.starts_with("reclaimers/") &&
          (it.orders & site_table::bit_of(static_cast<order>(value))) != 0)
        out << "site " << address << ' ' << kinds[static_cast<std::size_t>(it.what.load())] << ' ' << value
            << ' ' << place << '\n';
    }
  }
}

void weaken_order(std::string_view change) {
  std::uintptr_t address = 0;
  std::uint8_t from = 0;
  std::uint8_t to = 0;
  const int parts =
      std::sscanf(std::string(change).c_str(), "%" SCNuPTR ":%" SCNu8 ":%" SCNu8, &address, &from, &to);
  site_table::site* it = site_at(address);
  if (parts != 3 || it == nullptr || from > static_cast<int>(order::seq_cst) || to >= from)
    throw std::invalid_argument("'" + std::string(change) + "' weakens no order");
  it->weakened_from = site_table::bit_of(static_cast<order>(from));
  it->weakened_to = to;
}

}  // namespace smr::detail::check
