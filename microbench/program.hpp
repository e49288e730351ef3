// What the driver and the simulator share as programs: their output and their exit status.
#pragma once

#include <string>

#include "microbench/report/result.hpp"

namespace smr::detail::bench {

// For --help.
std::string describe_tunables(const triple& subject);

// Each of these returns the exit status.
int print(const std::string& text);
// Prints a trial's row, and says what went wrong.
int print_row_and_status(const std::string& row_text, const result& found);
// Turns an exception into one line.
int run_reporting_errors(int (*program)(int, char**), int argc, char** argv);

}  // namespace smr::detail::bench
