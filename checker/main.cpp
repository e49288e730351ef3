// The checker of the pair that it is linked with. The Makefile runs it as
//
//   PROGRAM REPLAY [model=M] schedules=N        a search under each memory model, or under that one
//   PROGRAM REPLAY [model=M] seed=S [trace]     one schedule, with every step if asked
//
// where REPLAY is the command that, given a SEED, leads here again. It exits with 1 after a finding. For
// orders.py, `orders` lists the scheme's sites after a pass, and each `weaken=` changes one.
#include <iostream>
#include <span>
#include <sstream>
#include <string>
#include <string_view>
#include <vector>

#include "checker/judge/crashes.hpp"
#include "checker/machine/execution.hpp"
#include "checker/report/coverage.hpp"
#include "checker/report/report.hpp"

namespace smr::detail::check {
namespace {

struct options {
  std::string_view replay;
  std::vector<memory_model> models{memory_model::tso, memory_model::cpp};
  std::optional<check::seed> seed;
  std::uint64_t schedules = 1;
  bool trace = false;
  bool lists_orders = false;
  bool weakens = false;
};

memory_model model_named(std::string_view name) {
  for (const memory_model model : {memory_model::tso, memory_model::cpp}) {
    if (name == name_of(model)) return model;
  }
  throw std::invalid_argument("MODEL must be tso or cpp, not '" + std::string(name) + "'");
}

options parse(std::span<char*> arguments) {
  if (arguments.size() < 3) throw std::invalid_argument("run the checker through `make check`");
  options chosen{.replay = arguments[1]};
  for (const std::string_view argument : arguments.subspan(2)) {
    const std::string_view value = argument.substr(argument.find('=') + 1);
    if (argument.starts_with("schedules=")) {
      chosen.schedules = positive_number("SCHEDULES", value);
    } else if (argument.starts_with("seed=")) {
      chosen.seed = seed::parse(value);
    } else if (argument.starts_with("model=")) {
      chosen.models = {model_named(value)};
    } else if (argument.starts_with("weaken=")) {
      weaken_order(value);
      chosen.weakens = true;
    } else if (argument == "trace") {
      chosen.trace = true;
    } else if (argument == "orders") {
      chosen.lists_orders = true;
    } else {
      throw std::invalid_argument("unknown argument '" + std::string(argument) + "'");
    }
  }
  if (chosen.trace && !chosen.seed) throw std::invalid_argument("TRACE needs a SEED");
  if (chosen.trace) chosen.models.resize(1);
  return chosen;
}

class checker {
 public:
  explicit checker(options chosen) : options_(std::move(chosen)) {}

  bool passes() {
    if (pair_.scheme.opaque) {
      std::cout << "skipped " << title() << ": the checker cannot see inside this scheme's library\n";
      return true;
    }
    catch_crashes_and_hangs();
    std::ostringstream covered;
    for (const memory_model model : options_.models) {
      search schedules(pair_, model, events_);
      const std::optional<failure> found =
          options_.seed ? schedules.run(*options_.seed) : schedules.run(options_.schedules);
      if (options_.trace) trace(found ? found->plan : schedules.plan_of(*options_.seed));
      if (found) {
        report(*found);
        return false;
      }
      if (!options_.seed) print_search_summary(covered, model, schedules.reached());
    }
    std::cout << "ok      " << title() << ": " << options_.schedules
              << (options_.schedules == 1 ? " schedule" : " schedules") << " under "
              << (options_.models.size() == 1 ? name_of(options_.models[0]) : "each model") << '\n'
              << covered.str();
    if (options_.weakens) return true;
    options_.lists_orders ? list_orders(std::cout) : print_coverage(std::cout, events_);
    return true;
  }

 private:
  static constexpr std::uint64_t steps_in_report = 20'000;
  static constexpr std::uint64_t steps_traced = 100'000;

  [[nodiscard]] std::string title() const {
    return "check " + std::string(pair_.structure_name) + "." + std::string(pair_.scheme_name);
  }

  void trace(const scenario& plan) {
    host_vector<totals::event> ignored;
    // The first time shows where it ends.
    const std::optional<finding> end = run_scenario(pair_, plan, ignored).finding;
    journal.start({.step = end && end->step != 0 ? end->step : scheduler.now()}, steps_traced);
    run_scenario(pair_, plan, ignored);
    print_trace(std::cout, pair_.structure.kind);
  }

  void report(const failure& found) {
    const finding& first = *found.result.finding;
    const bool weak = found.plan.policy.model == memory_model::cpp;
    std::cout << "FAILED  " << title() << ": " << first.kind << " in schedule " << found.seed.text()
              << (weak ? " under the C++ model: " : ": ") << first.what << '\n';
    print_settings(std::cout, found.plan);
    if (found.seed.aged)
      std::cout << "  The counters in `shared` started near 2^32. Is one of them, or a copy, kept in too few "
                   "bits?\n";
    std::cout.flush();
    finding expected = first;
    // A wrong result has no step of its own.
    if (first.step == 0 && !found.result.weak_accesses.empty())
      expected.step = found.result.weak_accesses.back();
    journal.start(expected, steps_in_report);
    if (const outcome again = run_scenario(pair_, found.plan, events_); again.finding == first) {
      print_explanation(std::cout, pair_.structure.kind, again);
    } else {
      std::cout << "  It went differently a second time. Does the pair keep state in a library, or read a "
                   "device?\n";
    }
    std::cout << "  Replay, with TRACE=1 for every step: " << options_.replay << (weak ? " MODEL=cpp" : "")
              << " SEED=" << found.seed.text() << '\n';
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
    check::watch_sites();
    return check::checker(check::parse({argv, static_cast<std::size_t>(argc)})).passes() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "check: " << error.what() << '\n';
    return 2;
  }
}
