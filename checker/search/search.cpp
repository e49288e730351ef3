#include "checker/search/search.hpp"

#include <algorithm>
#include <deque>
#include <utility>

namespace smr::detail::check {
namespace {

// A round is one batch of fresh seeds, and one of half as many proposals.
constexpr std::uint64_t seeds_per_round = 64;
// The guide learns how its proposals went this many rounds later, so that as many batches can run at once.
constexpr std::uint64_t rounds_of_lag = 6;
// Fresh seeds depend on nothing, so they keep the other processes busy while one has a slow batch.
constexpr std::uint64_t rounds_ahead = 256;

constexpr std::uint64_t long_test_budget_per_schedule = 10;  // in operations
constexpr std::uint64_t schedules_per_aged = 20;

std::uint64_t rounds_for(std::uint64_t schedules) { return (schedules - 1) / seeds_per_round + 1; }

std::vector<seed> seeds_of_round(std::uint64_t round, std::uint64_t schedules, bool aged = false) {
  std::vector<seed> seeds;
  for (std::uint64_t done = round * seeds_per_round; done < schedules && seeds.size() < seeds_per_round;
       ++done)
    seeds.push_back({.root = done + 1, .aged = aged});
  return seeds;
}

// Tickets are in the order in which their results are needed.
std::uint64_t fresh_ticket(std::uint64_t round) { return 2 * round; }
std::uint64_t guided_ticket(std::uint64_t round) { return 2 * (round + rounds_of_lag) + 1; }

// Called at the start of each round, it keeps the pool supplied with `batch_of(round)` for the next rounds.
void submit_ahead(process_pool& pool, std::uint64_t round, std::uint64_t rounds, const auto& batch_of) {
  const std::uint64_t end = round + rounds_ahead;
  for (std::uint64_t next = round == 0 ? 0 : end - 1; next < std::min(end, rounds); ++next)
    pool.submit(fresh_ticket(next), batch_of(next).encoded());
}

}  // namespace

std::optional<seed> search::run(std::uint64_t schedules) {
  run_fresh_and_guided(schedules);
  if (!found_ && model_ == memory_model::tso && schedules >= schedules_per_aged)
    return run_aged(schedules / schedules_per_aged);
  return found_;
}

void search::run_fresh_and_guided(std::uint64_t schedules) {
  pool_.cancel_all();
  const std::uint64_t rounds = rounds_for(schedules);
  const auto fresh = [&](std::uint64_t round) {
    return batch{.model = model_, .seeds = seeds_of_round(round, schedules)};
  };
  std::deque<batch> proposed;
  for (std::uint64_t round = 0; round < rounds + rounds_of_lag && clarity_ != clarity::ends_search; ++round) {
    submit_ahead(pool_, round, rounds, fresh);
    if (round < rounds) {
      const batch seeds = fresh(round);
      take_result(fresh_ticket(round), seeds);
      batch& branches = proposed.emplace_back(batch{.model = model_});
      while (guide_.kinds_seen() != 0 && branches.seeds.size() < seeds.seeds.size() / 2)
        branches.seeds.push_back(guide_.propose());
      pool_.submit(guided_ticket(round), branches.encoded());
    }
    if (round >= rounds_of_lag && clarity_ != clarity::ends_search) {
      take_result(guided_ticket(round - rounds_of_lag), proposed.front());
      proposed.pop_front();
    }
    const std::size_t met = guide_.kinds_seen() - std::exchange(reached_.encounters, guide_.kinds_seen());
    if (round >= rounds / 4 * 3) reached_.late_encounters += met;
    on_progress_(static_cast<double>(round + 1) / static_cast<double>(rounds + rounds_of_lag));
  }
}

void search::take_result(std::uint64_t ticket, const batch& asked) {
  const batch_result all = batch_result::decode(pool_.answer_to(ticket));
  for (const auto& [name, count] : all.events) counts_[name] += count;
  std::span encounters(all.encounters);
  for (std::size_t i = 0; i < all.schedules.size() && clarity_ != clarity::ends_search; ++i) {
    const seed& name = asked.seeds[i];
    guide_.learn(name, all.schedules[i].effort, encounters.first(all.schedules[i].encounters));
    encounters = encounters.subspan(all.schedules[i].encounters);
    const schedule_summary result = with_long_test(ticket, asked, name, all.schedules[i]);
    count(name, result);
    if (result.clarity <= clarity_) continue;
    clarity_ = result.clarity;
    found_ = name;
  }
}

void search::count(const seed& name, const schedule_summary& result) {
  ++(name.branches.empty() ? reached_.shapes[static_cast<std::size_t>(result.shape)] : reached_.branches);
  if (!result.refused) reached_.most_workers = std::max<std::size_t>(reached_.most_workers, result.workers);
  reached_.refused += result.refused ? 1 : 0;
  reached_.cut_short += result.cut_short ? 1 : 0;
  reached_.linearizability_timeout += result.linearizability_timeout ? 1 : 0;
  reached_.weak_accesses += result.weak_accesses;
}

// Runs a schedule again if it needs a long test of its garbage. The budget keeps a correct scheme with a
// large, constant threshold from getting one every time.
schedule_summary search::with_long_test(std::uint64_t ticket, const batch& asked, const seed& name,
                                        const schedule_summary& result) {
  const std::uint64_t budget =
      long_test_budget_per_schedule * name.root * (name.aged ? schedules_per_aged : 1);
  if (!result.was_denied_long_test || !result.finding.empty() || long_test_operations_ > budget)
    return result;
  pool_.submit(ticket, batch{model_, true, asked.small_offset, {name}}.encoded());
  const schedule_summary again = batch_result::decode(pool_.answer_to(ticket)).schedules.front();
  long_test_operations_ += again.long_test_operations;
  return again;
}

// Setting a counter artificially can itself break a correct scheme. So a finding counts only if the same
// schedules pass with a small offset, which shows that its size is the cause. Even then a livelock or a
// misuse does not count, since a scheme may catch up with its counter one tick at a time.
std::optional<seed> search::run_aged(std::uint64_t schedules) {
  const std::optional<failure> found = first_aged_failure(schedules, false);
  if (!found) return std::nullopt;
  const bool may_be_artifact =
      found->kind == fault::livelock || found->kind == fault::misuse || first_aged_failure(schedules, true);
  if (!may_be_artifact) return found->seed;
  reached_.aged = 0;
  reached_.aged_finding = found->kind;
  reached_.aged_seed = found->seed;
  return std::nullopt;
}

std::optional<search::failure> search::first_aged_failure(std::uint64_t schedules, bool has_small_offset) {
  pool_.cancel_all();
  long_test_operations_ = 0;
  const auto aged = [&](std::uint64_t round) {
    return batch{model_, false, has_small_offset, seeds_of_round(round, schedules, true)};
  };
  const std::uint64_t rounds = rounds_for(schedules);
  std::optional<failure> indirect;
  for (std::uint64_t round = 0; round < rounds; ++round) {
    submit_ahead(pool_, round, rounds, aged);
    const batch asked = aged(round);
    const batch_result all = batch_result::decode(pool_.answer_to(fresh_ticket(round)));
    for (std::size_t i = 0; i < all.schedules.size(); ++i, ++reached_.aged) {
      const schedule_summary result =
          with_long_test(fresh_ticket(round), asked, asked.seeds[i], all.schedules[i]);
      if (result.clarity == clarity::ends_search) return failure{asked.seeds[i], result.finding};
      if (result.clarity != clarity::no_finding && !indirect) indirect = {asked.seeds[i], result.finding};
    }
  }
  return indirect;
}

}  // namespace smr::detail::check
