// The checker of the pair that it is linked with. The Makefile runs it as
//
//   PROGRAM REPLAY [model=M] schedules=N        a search under each memory model, or under that one
//   PROGRAM REPLAY [model=M] seed=S [trace]     one schedule, with every step if asked
//
// where REPLAY is the command that, given a SEED, leads here again. It exits with 1 after a finding. A search
// runs in `jobs=` processes. For mutants.py, each `expect=` names a kind of finding to search for, past any
// others. For orders.py, `orders` lists the scheme's sites after a pass, and each `weaken=` changes one.
#include <iostream>
#include <span>
#include <sstream>
#include <string>
#include <string_view>
#include <vector>

#include "checker/judge/crashes.hpp"
#include "checker/judge/traps.hpp"
#include "checker/machine/execution.hpp"
#include "checker/report/coverage.hpp"
#include "checker/report/progress.hpp"
#include "checker/report/report.hpp"

namespace smr::detail::check {
namespace {

struct options {
  std::string_view replay;
  std::vector<memory_model> models{memory_model::tso, memory_model::cpp};
  std::optional<check::seed> seed;
  std::uint64_t schedules = 1;
  std::uint64_t jobs = 1;
  std::vector<std::string_view> expected;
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
    } else if (argument.starts_with("jobs=")) {
      chosen.jobs = positive_number("JOBS", value);
    } else if (argument.starts_with("expect=")) {
      chosen.expected.push_back(value);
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

  // All its output comes at the end, so that it is not mixed with that of another checker.
  bool passes(std::ostream& out) {
    if (pair_.scheme.opaque) {
      out << "skipped " << title() << ": the checker cannot see inside this scheme's library\n";
      return true;
    }
    set_traps();
    if (!(options_.seed ? replay(out) : search_all(out))) return false;
    out << "ok      " << title() << ": " << options_.schedules
        << (options_.schedules == 1 ? " schedule" : " schedules") << " under "
        << (options_.models.size() == 1 ? name_of(options_.models[0]) : "each model") << '\n'
        << summaries_.str();
    if (options_.weakens) return true;
    options_.lists_orders ? list_orders(out) : print_coverage(out, pair_, counts_);
    return true;
  }

 private:
  static constexpr std::uint64_t steps_in_report = 20'000;
  static constexpr std::uint64_t steps_traced = 100'000;
  // The guide keeps no more than about this many processes busy.
  static constexpr std::uint64_t most_jobs = 24;

  struct failure {
    memory_model model;
    check::seed seed;
  };

  [[nodiscard]] std::string title() const {
    return "check " + std::string(pair_.structure_name) + "." + std::string(pair_.scheme_name);
  }

  bool search_all(std::ostream& out) {
    const std::optional<failure> found = first_failure();
    if (!found) return true;
    catch_crashes_and_hangs();
    if (run_one(out, *found))
      out << "FAILED  " << title() << ": a finding in schedule " << found->seed.text() << '\n' << differs;
    return false;
  }

  std::optional<failure> first_failure() {
    process_pool pool(
        static_cast<unsigned>(std::min(options_.jobs, most_jobs)), catch_crashes_and_hangs,
        [this](const std::string& request) { return runner_.run(batch::decode(request)).encoded(); });
    for (const memory_model model : options_.models) {
      progress_line progress(title() + " under " + std::string(name_of(model)));
      search schedules(pool, model, counts_, [&progress](double share) { progress.show(share); });
      if (const std::optional<seed> found = schedules.run(options_.schedules)) return failure{model, *found};
      print_search_summary(summaries_, model, schedules.reached());
    }
    return std::nullopt;
  }

  bool replay(std::ostream& out) {
    catch_crashes_and_hangs();
    for (const memory_model model : options_.models) {
      if (!run_one(out, {model, *options_.seed})) return false;
      for (const auto& [name, count] : runner_.run({model, true, false, {*options_.seed}}).events)
        counts_[name] += count;
    }
    return true;
  }

  // Runs one schedule in this process, and reports its finding. Returns whether it has none.
  bool run_one(std::ostream& out, const failure& name) {
    const shrunk_schedule found = run_and_shrink(pair_, runner_.plan_of(name.seed, name.model));
    // The report is printed last but worded first, so that its letters are the same with a trace and without.
    word_numbers words;
    std::ostringstream report;
    if (found.result.finding) print_finding(report, name, found, words);
    if (options_.trace) print_trace(out, pair_.structure.kind, run_with_journal(found, steps_traced), words);
    take_counts({});
    out << report.str();
    return !found.result.finding;
  }

  void print_finding(std::ostream& out, const failure& name, const shrunk_schedule& found,
                     word_numbers& words) {
    const finding& first = *found.result.finding;
    const bool weak = name.model == memory_model::cpp;
    out << "FAILED  " << title() << ": " << first.kind << " in schedule " << name.seed.text()
        << (weak ? " under the C++ model: " : ": ") << first.what << '\n';
    print_settings(out, found);
    if (const outcome again = run_with_journal(found, steps_in_report); again.finding == first) {
      print_explanation(out, pair_, again, words);
    } else {
      out << differs;
    }
    out << "  Replay, with TRACE=1 for every step: " << options_.replay << (weak ? " MODEL=cpp" : "")
        << " SEED=" << name.seed.text() << '\n';
  }

  // Keeps the last `steps` before the finding, or before the end if it has no step of its own.
  outcome run_with_journal(const shrunk_schedule& found, std::uint64_t steps) {
    finding expected = found.result.finding.value_or(finding{});
    if (expected.step == 0) expected.step = found.result.steps;
    // A schedule that is stuck has run on for long after the steps that led there.
    if (is_stuck(expected) && !options_.trace) {
      journal.start(expected, steps + expected.step - found.result.last_progress);
      journal.leave_out_after(found.result.last_progress + 1'000);
    } else {
      journal.start(expected, steps);
    }
    host_vector<totals::event> ignored;
    outcome again = run_scenario(pair_, found.plan, ignored);
    journal.stop();
    return again;
  }

  static constexpr const char* differs =
      "  It went differently a second time. Does the pair keep state in a library, or read a device?\n";

  const subject_type& pair_ = the_subject();
  options options_;
  batch_runner runner_{pair_, options_.expected};
  path_counts counts_;
  std::ostringstream summaries_;
};

}  // namespace
}  // namespace smr::detail::check

int main(int argc, char** argv) {
  namespace check = smr::detail::check;
  try {
    check::watch_sites();
    std::ostringstream out;
    const bool passes = check::checker(check::parse({argv, static_cast<std::size_t>(argc)})).passes(out);
    std::cout << out.str();
    return passes ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "check: " << error.what() << '\n';
    return 2;
  }
}
