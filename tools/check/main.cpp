// The checker of the pair that it is linked with. The Makefile runs it as
//
//   PROGRAM REPLAY schedules=N        the schedules with seeds 1 to N
//   PROGRAM REPLAY seed=N [trace]     one schedule, with every step if asked
//
// where REPLAY is the command that, given a SEED, leads here again. It exits with 1 after a finding.
#include <algorithm>
#include <array>
#include <charconv>
#include <iostream>
#include <map>
#include <span>
#include <string>
#include <string_view>

#include "tools/check/crashes.hpp"
#include "tools/check/machine/calls.hpp"
#include "tools/check/story.hpp"

// The linker defines both if the pair has any rare path.
extern "C" {
// NOLINTBEGIN(bugprone-reserved-identifier)
[[gnu::weak]] extern const smr::detail::check::rare_mark* const __start_smr_rare_marks[];
[[gnu::weak]] extern const smr::detail::check::rare_mark* const __stop_smr_rare_marks[];
// NOLINTEND(bugprone-reserved-identifier)
}

namespace smr::detail::check {
namespace {

struct options {
  std::string_view replay;
  std::uint64_t first_seed = 1;
  std::uint64_t schedules = 1;
  bool trace = false;
};

std::uint64_t positive_number(std::string_view variable, std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error == std::errc() && end == text.end() && value > 0) return value;
  throw std::invalid_argument(std::string(variable) + " must be a whole number from 1 up, not '" +
                              std::string(text) + "'");
}

options parse(std::span<char*> arguments) {
  if (arguments.size() < 3) throw std::invalid_argument("run the checker through `make check`");
  options chosen{.replay = arguments[1]};
  for (const std::string_view argument : arguments.subspan(2)) {
    const std::string_view value = argument.substr(argument.find('=') + 1);
    if (argument.starts_with("schedules=")) {
      chosen.schedules = positive_number("SCHEDULES", value);
    } else if (argument.starts_with("seed=")) {
      chosen.first_seed = positive_number("SEED", value);
    } else if (argument == "trace") {
      chosen.trace = true;
    } else {
      throw std::invalid_argument("unknown argument '" + std::string(argument) + "'");
    }
  }
  if (chosen.trace && chosen.schedules > 1) throw std::invalid_argument("TRACE needs a SEED");
  return chosen;
}

class checker {
 public:
  explicit checker(const options& chosen) : options_(chosen) {}

  bool passes() {
    if (pair_.scheme.opaque) {
      std::cout << "skipped " << title() << ": the checker cannot see inside this scheme's library\n";
      return true;
    }
    catch_crashes_and_hangs();
    std::optional<failure> found = search();
    if (options_.trace) trace(found);
    if (found) {
      report(*found);
      return false;
    }
    std::cout << "ok      " << title() << ": " << options_.schedules
              << (options_.schedules == 1 ? " schedule\n" : " schedules\n");
    report_reach();
    report_coverage();
    return true;
  }

 private:
  static constexpr std::uint64_t steps_told = 20'000;
  static constexpr std::uint64_t steps_traced = 100'000;
  static constexpr std::uint64_t patience_per_schedule = 10;  // in operations

  struct failure {
    std::uint64_t seed;
    scenario plan;
    outcome result;
  };

  [[nodiscard]] std::string title() const {
    return "check " + std::string(pair_.structure_name) + "." + std::string(pair_.scheme_name);
  }

  // A race on a node is often the first sign of a use-after-free, which makes the better story. So it is told
  // only if the remaining schedules find nothing else.
  std::optional<failure> search() {
    std::optional<failure> race;
    std::uint64_t patient_operations = 0;
    for (std::uint64_t done = 0; done < options_.schedules; ++done) {
      const std::uint64_t seed = options_.first_seed + done;
      scenario plan = scenario::draw(pair_, seed);
      // A correct scheme with a large constant for a threshold would need patience every time.
      if (plan.shape != shape::old && patient_operations > patience_per_schedule * done) plan.patient = false;
      outcome result = play(pair_, plan, events_);
      if (plan.shape != shape::old) patient_operations += result.patient_operations;
      ++reached_[static_cast<std::size_t>(plan.shape)];
      refused_ += result.refused ? 1 : 0;
      if (!result.refused) most_workers_ = std::max(most_workers_, plan.workers.size());
      cut_short_ += result.cut_short ? 1 : 0;
      undecided_ += result.undecided ? 1 : 0;
      if (!result.finding) continue;
      if (!is_race_on_node(*result.finding)) return failure{seed, std::move(plan), std::move(result)};
      if (!race) race = {seed, std::move(plan), std::move(result)};
    }
    return race;
  }

  // The schedule has just been played, which showed where it ends.
  void trace(const std::optional<failure>& found) {
    const scenario plan = scenario::draw(pair_, options_.first_seed);
    const bool stopped = found && found->result.finding->step != 0;
    journal.start({.step = stopped ? found->result.finding->step : scheduler.now()}, steps_traced);
    host_vector<totals::event> ignored;
    play(pair_, plan, ignored);
    tell_every_step(std::cout, pair_.structure.kind);
  }

  void report(const failure& found) {
    const finding& first = *found.result.finding;
    std::cout << "FAILED  " << title() << ": " << first.kind << " in schedule " << found.seed << ": "
              << first.what << '\n';
    tell_settings(std::cout, found.plan);
    std::cout.flush();
    journal.start(first, steps_told);
    if (const outcome again = play(pair_, found.plan, events_); again.finding == first) {
      tell_story(std::cout, pair_.structure.kind, again);
    } else {
      std::cout << "  It went differently a second time. Does the pair keep state in a library, or read a "
                   "device?\n";
    }
    std::cout << "  Replay, with TRACE=1 for every step: " << options_.replay << " SEED=" << found.seed
              << '\n';
  }

  void report_reach() const {
    const auto count = [this](shape kind) { return reached_[static_cast<std::size_t>(kind)]; };
    if (count(shape::brief) == options_.schedules) return;
    std::cout << "          of them: " << count(shape::crowd) << " wide (up to " << most_workers_
              << " threads), " << count(shape::lasting) << " long, " << count(shape::old) << " old";
    if (refused_ != 0) std::cout << "; " << refused_ << " refused by the pair";
    if (cut_short_ != 0) std::cout << "; " << cut_short_ << " cut short";
    if (undecided_ != 0) std::cout << "; " << undecided_ << " with a history too tangled to judge";
    std::cout << '\n';
  }

  void report_coverage() const {
    std::map<std::string_view, std::uint64_t> counts;
    for (const rare_mark* mark : std::span(__start_smr_rare_marks, __stop_smr_rare_marks))
      counts[mark->name] = mark->count;
    for (const auto& [name, count] : events_) counts[name] = static_cast<std::uint64_t>(count);
    std::string ran;
    std::string never;
    for (const auto& [name, count] : counts) {
      std::string& list = count != 0 ? ran : never;
      list +=
          (list.empty() ? "" : ", ") + std::string(name) + (count != 0 ? " " + std::to_string(count) : "");
    }
    if (!ran.empty()) std::cout << "          ran: " << ran << '\n';
    if (!never.empty()) std::cout << "          never ran: " << never << '\n';
  }

  const subject_type& pair_ = the_subject();
  options options_;
  host_vector<totals::event> events_;
  std::array<std::uint64_t, 4> reached_{};  // schedules of each shape
  std::size_t most_workers_ = 0;
  std::uint64_t refused_ = 0;
  std::uint64_t cut_short_ = 0;
  std::uint64_t undecided_ = 0;
};

}  // namespace
}  // namespace smr::detail::check

int main(int argc, char** argv) {
  namespace check = smr::detail::check;
  try {
    return check::checker(check::parse({argv, static_cast<std::size_t>(argc)})).passes() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "check: " << error.what() << '\n';
    return 2;
  }
}
