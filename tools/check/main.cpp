// The checker of the pair that it is linked with. The Makefile runs it as
//
//   PROGRAM REPLAY schedules=N        the schedules with seeds 1 to N
//   PROGRAM REPLAY seed=N [trace]     one schedule, with every step if asked
//
// where REPLAY is the command that, given a SEED, leads here again. It exits with 1 after a finding.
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
    for (std::uint64_t done = 0; done < options_.schedules; ++done) {
      const std::uint64_t seed = options_.first_seed + done;
      const scenario plan = scenario::draw(pair_, seed);
      const outcome result = play(pair_, plan, events_, options_.trace);
      if (options_.trace) tell_every_step(std::cout, pair_.structure.kind);
      if (!result.finding) continue;
      report(seed, plan, result);
      return false;
    }
    std::cout << "ok      " << title() << ": " << options_.schedules
              << (options_.schedules == 1 ? " schedule\n" : " schedules\n");
    report_coverage();
    return true;
  }

 private:
  [[nodiscard]] std::string title() const {
    return "check " + std::string(pair_.structure_name) + "." + std::string(pair_.scheme_name);
  }

  void report(std::uint64_t seed, const scenario& plan, const outcome& first) {
    std::cout << "FAILED  " << title() << ": " << first.finding->kind << " in schedule " << seed << ": "
              << first.finding->what << '\n';
    tell_settings(std::cout, plan);
    std::cout.flush();
    if (const outcome again = play(pair_, plan, events_, true); again.finding == first.finding) {
      tell_story(std::cout, pair_.structure.kind, again);
    } else {
      std::cout
          << "  It went differently a second time. Does the pair use a global, a clock or real randomness?\n";
    }
    std::cout << "  Replay, with TRACE=1 for every step: " << options_.replay << " SEED=" << seed << '\n';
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
};

}  // namespace
}  // namespace smr::detail::check

int main(int argc, char** argv) {
  namespace check = smr::detail::check;
  try {
    return check::checker(check::parse({argv, static_cast<std::size_t>(argc)})).passes() ? 0 : 1;
  } catch (const std::invalid_argument& error) {
    std::cerr << "check: " << error.what() << '\n';
    return 2;
  }
}
