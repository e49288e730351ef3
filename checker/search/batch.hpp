// Some schedules that one process runs for the search, and what the search learns from them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "checker/search/run_scenario.hpp"
#include "checker/search/seed.hpp"

namespace smr::detail::check {

struct batch {
  memory_model model = memory_model::tso;
  bool allows_long_tests = false;  // An old schedule has its long test of the garbage anyway.
  bool small_offset = false;       // for the counters of an aged schedule
  std::vector<seed> seeds;

  [[nodiscard]] std::string encoded() const;
  static batch decode(const std::string& text);
};

// Which of several findings is reported.
enum class clarity {
  no_finding,
  // A race on a node, or a crash after reuse, is often the sign of a use-after-free, which is clearer.
  indirect,
  // A long schedule is too costly to shrink, so the search goes on in the hope of a brief one.
  in_long_schedule,
  ends_search,
};

struct schedule_summary {
  check::shape shape;
  unsigned workers;
  bool refused;
  bool cut_short;
  bool linearizability_timeout;
  bool was_denied_long_test;
  std::uint64_t long_test_operations;
  std::uint64_t weak_accesses;
  std::uint64_t effort;
  std::uint32_t encounters;
  std::string_view finding;  // its kind, if there is one
  check::clarity clarity;
};

// Its string views point into the program, which is at the same address in every process.
struct batch_result {
  // It lacks those after the first that ends the search, and aged ones if the scheme has no counter.
  std::vector<schedule_summary> schedules;
  std::vector<interleaving_coverage::encounter> encounters;  // of one schedule after the other
  std::vector<totals::event> events;                         // and rare paths

  [[nodiscard]] std::string encoded() const;
  static batch_result decode(std::string_view bytes);
};

class batch_runner {
 public:
  // If `expected` names any kinds of finding, only those end the search.
  batch_runner(const subject_type& pair, std::vector<std::string_view> expected)
      : pair_(pair), expected_(std::move(expected)) {}

  batch_result run(const batch& asked);
  scenario plan_of(const seed& name, memory_model model);

 private:
  [[nodiscard]] clarity clarity_of(const std::optional<finding>& found, const seed& name,
                                   const scenario& plan) const;
  const host_vector<counter>& find_counters();

  const subject_type& pair_;
  std::vector<std::string_view> expected_;
  std::optional<host_vector<counter>> counters_;
};

// The offsets of counters are multiples of 240, so that a counter keeps its remainders by small numbers. Odd
// seeds start just short of a power of two, and even ones just past it.
inline constexpr std::uint64_t large_offset = (std::uint64_t{1} << 32) - 16;
inline constexpr std::uint64_t small_offset = (std::uint64_t{1} << 12) - 16;

// How often each rare path has been taken since the last call, and then the scheme's `events`.
std::vector<totals::event> take_counts(std::span<const totals::event> events);

}  // namespace smr::detail::check
