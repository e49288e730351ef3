#include "microbench/program.hpp"

#include <cerrno>
#include <cstdio>
#include <cstring>

#include "microbench/errors.hpp"

namespace smr::detail::bench {

std::string describe_tunables(const triple& subject) {
  std::string text = "Tunables:\n";
  for (const tunable& each : subject.tunables) {
    std::string entry = "  " + std::string(each.name) + "=" + std::to_string(each.value);
    entry.resize(std::max<std::size_t>(entry.size() + 1, 30), ' ');
    text += entry + std::string(each.meaning) + (each.per_peer != 0 ? "; less with few threads\n" : "\n");
  }
  return text;
}

int print(const std::string& text) {
  if (std::fputs(text.c_str(), stdout) >= 0 && std::fflush(stdout) == 0) return exit_ok;
  say(std::string("cannot write to standard output: ") + std::strerror(errno));
  return exit_failed;
}

int print_row_and_status(const std::string& row_text, const result& found) {
  const int written = print(row_text);
  if (found.status == status::ok) return written;
  say((found.status == status::invalid ? "invalid trial: " : "") + found.detail);
  return found.status == status::memory_limit ? exit_memory_limit : exit_failed;
}

int run_reporting_errors(int (*program)(int, char**), int argc, char** argv) {
  try {
    return program(argc, argv);
  } catch (const usage_error& error) {
    say(error.what());
    return exit_usage;
  } catch (const std::exception& error) {
    say(error.what());
    return exit_failed;
  }
}

}  // namespace smr::detail::bench
