#include "checker/search/batch.hpp"

#include <algorithm>
#include <cstring>
#include <sstream>
#include <type_traits>
#include <utility>

#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"

// The linker defines both if the pair has any rare path.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
[[gnu::weak]] extern smr::detail::check::rare_mark* const __start_smr_rare_marks[];
[[gnu::weak]] extern smr::detail::check::rare_mark* const __stop_smr_rare_marks[];
}
// NOLINTEND(bugprone-reserved-identifier)

namespace smr::detail::check {
namespace {

template <class T>
void append(std::string& bytes, const std::vector<T>& items) {
  static_assert(std::is_trivially_copyable_v<T>);
  const std::size_t count = items.size();
  bytes.append(reinterpret_cast<const char*>(&count), sizeof count);
  bytes.append(reinterpret_cast<const char*>(items.data()), count * sizeof(T));
}

template <class T>
void extract(std::string_view& bytes, std::vector<T>& items) {
  std::size_t count = 0;
  bytes.remove_prefix(bytes.copy(reinterpret_cast<char*>(&count), sizeof count));
  items.resize(count);
  bytes.remove_prefix(bytes.copy(reinterpret_cast<char*>(items.data()), count * sizeof(T)));
}

}  // namespace

std::string batch::encoded() const {
  std::ostringstream out;
  out << (model == memory_model::cpp) << ' ' << allows_long_tests << ' ' << small_offset;
  for (const seed& each : seeds) out << ' ' << each.text();
  return out.str();
}

batch batch::decode(const std::string& text) {
  std::istringstream in(text);
  batch found;
  bool is_cpp = false;
  in >> is_cpp >> found.allows_long_tests >> found.small_offset;
  found.model = is_cpp ? memory_model::cpp : memory_model::tso;
  for (std::string word; in >> word;) found.seeds.push_back(seed::parse(word));
  return found;
}

std::string batch_result::encoded() const {
  std::string bytes;
  append(bytes, schedules);
  append(bytes, encounters);
  append(bytes, events);
  return bytes;
}

batch_result batch_result::decode(std::string_view bytes) {
  batch_result found;
  extract(bytes, found.schedules);
  extract(bytes, found.encounters);
  extract(bytes, found.events);
  return found;
}

batch_result batch_runner::run(const batch& asked) {
  batch_result all;
  host_vector<totals::event> events;
  bool shares_stacks = false;
  for (const seed& name : asked.seeds) {
    if (name.aged && find_counters().empty()) break;
    scenario plan = plan_of(name, asked.model);
    if (asked.small_offset) plan.counter_offset.ticks -= large_offset - small_offset;
    const bool is_old = plan.shape == shape::old;
    const bool denies_long_test = plan.allows_long_test && !is_old && !asked.allows_long_tests;
    if (denies_long_test) plan.allows_long_test = false;
    plan.watches_stacks = shares_stacks;
    outcome result = run_scenario(pair_, plan, events);
    if (races.missed_stacks()) {
      plan.watches_stacks = shares_stacks = true;
      result = run_scenario(pair_, plan, events);
    }
    all.encounters.insert(all.encounters.end(), coverage.encounters().begin(), coverage.encounters().end());
    all.schedules.push_back({.shape = plan.shape,
                             .workers = static_cast<unsigned>(plan.workers.size()),
                             .refused = result.refused,
                             .cut_short = result.cut_short,
                             .linearizability_timeout = result.linearizability_timeout,
                             .was_denied_long_test = denies_long_test && result.garbage_test.wants_long_test,
                             .long_test_operations = is_old ? 0 : result.garbage_test.long_test_operations,
                             .weak_accesses = result.weak_accesses,
                             .effort = scheduler.effort(),
                             .encounters = static_cast<std::uint32_t>(coverage.encounters().size()),
                             .finding = result.finding ? result.finding->kind : std::string_view(),
                             .clarity = clarity_of(result.finding, name, plan)});
    if (all.schedules.back().clarity == clarity::ends_search) break;
  }
  all.events = take_counts(events);
  return all;
}

clarity batch_runner::clarity_of(const std::optional<finding>& found, const seed& name,
                                 const scenario& plan) const {
  if (!found) return clarity::no_finding;
  if (std::ranges::find(expected_, found->kind) != expected_.end()) return clarity::ends_search;
  if (!expected_.empty() || is_race_on_node(*found)) return clarity::indirect;
  // Reuse hides a use after free until it has done damage, and another schedule may show it directly.
  if (found->kind == fault::crash && (plan.policy.reuses_addresses || plan.policy.has_pool))
    return clarity::indirect;
  const bool could_be_brief =
      !name.aged && plan.shape >= shape::long_run && found->kind != fault::unbounded_garbage;
  return could_be_brief ? clarity::in_long_schedule : clarity::ends_search;
}

scenario batch_runner::plan_of(const seed& name, memory_model model) {
  scenario plan = scenario::draw(pair_, name.root, model);
  plan.changes.branches = name.branches;
  if (name.aged) plan.counter_offset = {find_counters(), large_offset + (name.root % 2 == 0 ? 240 : 0)};
  return plan;
}

const host_vector<counter>& batch_runner::find_counters() {
  if (counters_) return *counters_;
  host_vector<totals::event> ignored;
  counters.begin_watching();
  for (std::uint64_t root = 1; root <= 1'000; ++root) {
    scenario plan = scenario::draw(pair_, root, memory_model::tso);
    plan.allows_long_test = false;
    if (root <= 20 || plan.shape == shape::long_run) run_scenario(pair_, plan, ignored);
  }
  take_counts({});
  return counters_.emplace(counters.end_watching());
}

std::vector<totals::event> take_counts(std::span<const totals::event> events) {
  std::vector<totals::event> counts;
  // A mark is listed once for each place that has it, and is counted at the first.
  for (rare_mark* mark : std::span(__start_smr_rare_marks, __stop_smr_rare_marks))
    counts.push_back({mark->name, static_cast<std::int64_t>(std::exchange(mark->count, 0))});
  counts.insert(counts.end(), events.begin(), events.end());
  return counts;
}

}  // namespace smr::detail::check
