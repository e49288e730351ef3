// Runs the schedules of one memory model until there is a finding. The processes of a pool run them in
// batches, but the results are taken in a fixed order, so nothing depends on the number of processes.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string_view>

#include "checker/search/batch.hpp"
#include "checker/search/coverage_guide.hpp"
#include "checker/search/process_pool.hpp"

namespace smr::detail::check {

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
  // A finding in an aged schedule that the offset of the counters may itself have caused.
  std::string_view aged_finding;
  seed aged_seed;
};

// The counts of the rare paths and of the scheme's events, by their names.
using path_counts = std::map<std::string_view, std::int64_t>;

class search {
 public:
  // The pool has to answer each batch with its result. `on_progress` gets the share that is done.
  search(process_pool& pool, memory_model model, path_counts& counts, std::function<void(double)> on_progress)
      : pool_(pool), model_(model), counts_(counts), on_progress_(std::move(on_progress)) {}

  // Runs the schedules with the seeds from 1 to `schedules`, and between them half as many that the guide
  // proposes. Under `tso`, some aged ones follow. Returns the one to report, if any has a finding.
  std::optional<seed> run(std::uint64_t schedules);

  [[nodiscard]] const search_record& reached() const { return reached_; }

 private:
  struct failure {
    check::seed seed;
    std::string_view kind;
  };

  void run_fresh_and_guided(std::uint64_t schedules);
  void take_result(std::uint64_t ticket, const batch& asked);
  void count(const seed& name, const schedule_summary& result);
  schedule_summary with_long_test(std::uint64_t ticket, const batch& asked, const seed& name,
                                  const schedule_summary& result);
  std::optional<seed> run_aged(std::uint64_t schedules);
  std::optional<failure> first_aged_failure(std::uint64_t schedules, bool has_small_offset);

  process_pool& pool_;
  memory_model model_;
  path_counts& counts_;
  std::function<void(double)> on_progress_;
  coverage_guide guide_;
  search_record reached_;
  std::optional<seed> found_;
  clarity clarity_ = clarity::no_finding;
  std::uint64_t long_test_operations_ = 0;
};

}  // namespace smr::detail::check
