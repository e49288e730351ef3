#include "checker/search/search.hpp"

#include <algorithm>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

constexpr std::uint64_t long_test_budget_per_schedule = 10;  // in operations
constexpr std::uint64_t effort_to_shrink = 100'000'000;

// The offsets of counters are multiples of 240, so that a counter keeps its remainders by small numbers. Odd
// seeds start just short of a power of two, and even ones just past it.
constexpr std::uint64_t large_offset = (std::uint64_t{1} << 32) - 16;
constexpr std::uint64_t small_offset = (std::uint64_t{1} << 12) - 16;
constexpr std::uint64_t schedules_per_aged = 20;

// The offset itself could cause these findings, as in a scheme that catches up one tick at a time.
bool may_be_artifact(const finding& found) {
  return found.kind == fault::livelock || found.kind == fault::misuse || found.kind == fault::crash;
}

}  // namespace

// A race on a node is often the first sign of a use-after-free, which is easier to understand. So the race is
// reported only if the remaining schedules find nothing else.
std::optional<failure> search::run(std::uint64_t schedules) {
  std::optional<failure> best;
  const auto is_settled_by = [&best](std::optional<failure> found) {
    const bool settled = found && !is_race_on_node(*found->result.finding);
    if (settled || !best) best = std::move(found);
    return settled;
  };
  for (std::uint64_t done = 0; done < schedules; ++done) {
    // The budget keeps a correct scheme with a large, constant threshold from getting a long test every time.
    if (is_settled_by(attempt({done + 1}, long_test_operations_ <= long_test_budget_per_schedule * done)))
      break;
    const std::optional<seed> proposed = done % 2 == 1 ? guide_.propose() : std::nullopt;
    if (proposed && is_settled_by(attempt(*proposed, true))) break;
    const std::size_t fresh = guide_.kinds_seen() - std::exchange(reached_.encounters, guide_.kinds_seen());
    if (done >= schedules / 4 * 3) reached_.late_encounters += fresh;
  }
  if (!best && model_ == memory_model::tso) return run_aged(schedules / schedules_per_aged);
  if (best) shrink(*best);
  return best;
}

// Setting a counter artificially can itself break a correct scheme. So a finding counts only if the same
// schedules pass with a small offset, which shows that its size is the cause.
std::optional<failure> search::run_aged(std::uint64_t schedules) {
  if (schedules == 0 || find_counters().empty()) return std::nullopt;
  host_vector<totals::event> ignored;
  const auto first_failure = [&](std::uint64_t smaller_by) -> std::optional<failure> {
    for (std::uint64_t root = 1; root <= schedules; ++root) {
      failure aged_run{{.root = root, .aged = true}, plan_of({.root = root, .aged = true})};
      aged_run.plan.counter_offset.ticks -= smaller_by;
      aged_run.plan.allows_long_test &=
          long_test_operations_ <= long_test_budget_per_schedule * schedules_per_aged * root;
      aged_run.result = run_scenario(pair_, aged_run.plan, ignored);
      long_test_operations_ += aged_run.result.long_test_operations;
      if (aged_run.result.finding) return aged_run;
    }
    return std::nullopt;
  };
  long_test_operations_ = 0;
  std::optional<failure> found = first_failure(0);
  if (!found) reached_.aged = schedules;
  long_test_operations_ = 0;
  if (!found || may_be_artifact(*found->result.finding) || first_failure(large_offset - small_offset))
    return std::nullopt;
  return found;
}

const host_vector<counter>& search::find_counters() {
  if (counters_) return *counters_;
  host_vector<totals::event> ignored;
  counters.begin_watching();
  for (std::uint64_t root = 1; root <= 1'000; ++root) {
    scenario plan = scenario::draw(pair_, root, memory_model::tso);
    plan.allows_long_test = false;
    if (root <= 20 || plan.shape == shape::long_run) run_scenario(pair_, plan, ignored);
  }
  return counters_.emplace(counters.end_watching());
}

scenario search::plan_of(const seed& name) {
  scenario plan = scenario::draw(pair_, name.root, model_);
  plan.changes.branches = name.branches;
  if (name.aged) plan.counter_offset = {find_counters(), large_offset + (name.root % 2 == 0 ? 240 : 0)};
  return plan;
}

std::optional<failure> search::run(const seed& only) {
  std::optional<failure> found = attempt(only, true);
  if (found) shrink(*found);
  return found;
}

std::optional<failure> search::attempt(const seed& name, bool allows_long_test) {
  scenario plan = plan_of(name);
  if (plan.shape != shape::old) plan.allows_long_test &= allows_long_test;
  outcome result = run_scenario(pair_, plan, events_);
  guide_.learn(name, coverage.encounters());
  if (plan.shape != shape::old) long_test_operations_ += result.long_test_operations;
  ++(name.branches.empty() ? reached_.shapes[static_cast<std::size_t>(plan.shape)] : reached_.branches);
  if (!result.refused) reached_.most_workers = std::max(reached_.most_workers, plan.workers.size());
  reached_.refused += result.refused ? 1 : 0;
  reached_.cut_short += result.cut_short ? 1 : 0;
  reached_.linearizability_timeout += result.linearizability_timeout ? 1 : 0;
  reached_.weak_accesses += result.weak_accesses.size();
  if (!result.finding) return std::nullopt;
  return failure{name, std::move(plan), std::move(result)};
}

// Forbids the weak accesses that the finding does not need, in ever shorter stretches from the last one back,
// as delta debugging does.
void search::shrink(failure& found) {
  std::uint64_t effort = 0;
  for (std::size_t stretch = found.result.weak_accesses.size(); stretch > 0; stretch /= 2) {
    for (std::size_t end = found.result.weak_accesses.size(); end > 0 && effort < effort_to_shrink;) {
      const std::size_t begin = end - std::min(end, stretch);
      step_list fewer = found.result.weak_accesses;
      fewer.erase(fewer.begin() + static_cast<std::ptrdiff_t>(begin),
                  fewer.begin() + static_cast<std::ptrdiff_t>(end));
      std::optional<step_list> before = std::exchange(found.plan.changes.weak_accesses, std::move(fewer));
      outcome again = run_scenario(pair_, found.plan, events_);
      effort += scheduler.effort();
      if (again.finding && again.finding->kind == found.result.finding->kind) {
        found.result = std::move(again);
      } else {
        found.plan.changes.weak_accesses = std::move(before);
      }
      end = std::min(begin, found.result.weak_accesses.size());
    }
  }
}

}  // namespace smr::detail::check
