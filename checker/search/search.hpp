// Runs the schedules of one memory model until there is a finding.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "checker/search/coverage_guide.hpp"
#include "checker/search/run_scenario.hpp"
#include "checker/search/seed.hpp"

namespace smr::detail::check {

struct failure {
  check::seed seed;
  scenario plan;
  outcome result;
};

// What a search has done.
struct search_record {
  std::array<std::uint64_t, 4> shapes{};  // fresh schedules of each
  std::uint64_t branches = 0;
  std::uint64_t aged = 0;
  std::size_t most_workers = 0;
  std::uint64_t refused = 0;
  std::uint64_t cut_short = 0;
  std::uint64_t linearizability_timeout = 0;
  std::uint64_t weak_accesses = 0;
  std::size_t encounters = 0;
  std::size_t late_encounters = 0;  // first seen in the last quarter
};

class search {
 public:
  // Adds the counts of the scheme's events to `events`.
  search(const subject_type& pair, memory_model model, host_vector<totals::event>& events)
      : pair_(pair), model_(model), events_(events) {}

  // Runs the schedules with the seeds from 1 to `schedules`, and between them half as many that the guide
  // proposes. Under `tso`, some aged ones follow.
  std::optional<failure> run(std::uint64_t schedules);
  std::optional<failure> run(const seed& only);

  scenario plan_of(const seed& name);
  [[nodiscard]] const search_record& reached() const { return reached_; }

 private:
  std::optional<failure> attempt(const seed& name, bool allows_long_test);
  std::optional<failure> run_aged(std::uint64_t schedules);
  const host_vector<counter>& find_counters();
  void shrink(failure& found);

  const subject_type& pair_;
  memory_model model_;
  host_vector<totals::event>& events_;
  coverage_guide guide_;
  search_record reached_;
  std::optional<host_vector<counter>> counters_;
  std::uint64_t long_test_operations_ = 0;
};

}  // namespace smr::detail::check
