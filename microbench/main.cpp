// The driver: runs one trial of the triple that it was linked with, and prints one row.
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>

#include "microbench/errors.hpp"
#include "microbench/meters/memory.hpp"
#include "microbench/program.hpp"
#include "microbench/report/row.hpp"
#include "microbench/trial/trial.hpp"

namespace smr::detail::bench {
namespace {

constexpr const char* setbench_help =
    "\nSetbench's flags:\n  -nwork N  -nprefill N  -i P  -d P  -insdel I D  -k K  -t MILLISECONDS  "
    "-prefillsize N\n  -dist-uniform  -dist-zipf [THETA]  -pin LIST  -rq P  -rqsize S  -nrq N\n"
    "  -p  -prefill-insert  -prefill-mixed  -prefill-hybrid\n";

int report(const triple& subject, const options& chosen, const result& found) {
  const row cells = make_row(subject, chosen, found);
  return print_row_and_status(chosen.format == output_format::setbench
                                  ? as_setbench(cells, subject, chosen, found)
                              : chosen.format == output_format::json ? as_json(cells)
                                                                     : as_csv(cells),
                              found);
}

// Becomes the same triple's driver with room in its nodes.
[[noreturn]] void hand_over(char** argv, const options& chosen) {
  const std::string twin = std::filesystem::read_symlink("/proc/self/exe").string() + ".values";
  execv(twin.c_str(), argv);
  const std::string reason = std::strerror(errno);
  throw usage_error(enlarging_option(chosen) + ": cannot run " + twin + " (" + reason +
                    "); build it with `make build/bin/" + std::filesystem::path(twin).filename().string() +
                    "`");
}

int run(int argc, char** argv) {
  const triple subject = the_triple();
  const command_line line = read_command_line(argv[0], {argv + 1, argv + argc});
  if (!line.help.empty()) return print(line.help + describe_tunables(subject) + setbench_help);
  const options chosen = interpret(line, subject, {locate_cpus(allowed_cpus()), free_bytes()});
  if (chosen.domain.enlarges_nodes() && subject.value_alignment == 0) hand_over(argv, chosen);
  if (!subject.allocator_serves_nodes()) {
    throw std::runtime_error(
        std::string(subject.allocator_name) +
        " does not serve this driver's nodes; is another allocator, or a debugging build, "
        "in LD_PRELOAD?");
  }
  const auto finish = [&](const result& found) { return report(subject, chosen, found); };
  return finish(run_trial(subject, chosen, finish));
}

}  // namespace
}  // namespace smr::detail::bench

int main(int argc, char** argv) {
  return smr::detail::bench::run_reporting_errors(smr::detail::bench::run, argc, argv);
}
