#include "simulator/traffic.hpp"

#include <array>
#include <cstdio>
#include <map>
#include <vector>

#include "instrument/symbolizer.hpp"
#include "simulator/fields.hpp"

namespace smr::detail::sim {
namespace {

template <class Key>
using votes = std::map<Key, std::uint64_t>;

template <class Key>
Key winner(const votes<Key>& all) {
  return std::ranges::max_element(all, {}, [](const auto& each) { return each.second; })->first;
}

struct field_sum : traffic::flow {
  std::string name;
  votes<site> users;
  votes<site> writers;
  votes<std::string> neighbours;
};

std::string line_of(const instrument::symbolizer& lines, site at) {
  const std::string line = lines.describe(std::array{std::uintptr_t{at}}, {"common/", "microbench/"});
  return line.empty() ? "a library" : line;
}

}  // namespace

std::string traffic::report(std::size_t most, std::uint64_t operations) const {
  if (flows_.empty() || operations == 0) return "";
  std::map<std::string, field_sum> by_name;
  for (const auto& [why, each] : flows_) {
    field_sum& sum = by_name[field_name(why.wanted)];
    sum.transfers += each.transfers;
    sum.across_sockets += each.across_sockets;
    sum.false_sharing += each.false_sharing;
    sum.busiest = std::max(sum.busiest, each.busiest);
    sum.users[why.user] += each.transfers;
    sum.writers[why.writer] += each.transfers;
    if (each.false_sharing != 0) sum.neighbours[field_name(why.written)] += each.false_sharing;
  }
  std::vector<field_sum> fields;
  for (auto& [name, sum] : by_name) fields.emplace_back(std::move(sum)).name = name;
  std::ranges::stable_sort(fields, std::greater(), &field_sum::transfers);
  fields.resize(std::min(fields.size(), most));
  std::ranges::stable_sort(fields, std::greater(), &field_sum::busiest);

  std::vector<std::uintptr_t> sites;
  for (const field_sum& each : fields) sites.insert(sites.end(), {winner(each.users), winner(each.writers)});
  const instrument::symbolizer lines(sites);
  std::string text =
      "Simulated transfers for each operation, the hottest line first:\n"
      "  one line  all lines  sockets  field\n";
  for (const field_sum& each : fields) {
    const auto share = [&](std::uint64_t count) {
      return static_cast<double>(count) / static_cast<double>(operations);
    };
    std::array<char, 64> numbers{};
    std::snprintf(numbers.data(), numbers.size(), "%10.4f %10.4f %8.4f  ", share(each.busiest),
                  share(each.transfers), share(each.across_sockets));
    const auto note = [&text](const std::string& words) { text.append(34, ' ').append(words).append("\n"); };
    text.append(numbers.data()).append(each.name).append("\n");
    note("wanted at " + line_of(lines, winner(each.users)));
    note("written at " + line_of(lines, winner(each.writers)));
    if (const std::uint64_t percent = 100 * each.false_sharing / each.transfers; percent >= 10) {
      const std::string other = winner(each.neighbours);
      note("false sharing: " + std::to_string(percent) + "%, with " +
           (other == each.name ? "another of its kind" : other));
    }
  }
  return text;
}

}  // namespace smr::detail::sim
