// The command line as text: which options were given, with what values and in which spelling.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

namespace smr::detail::bench {

struct command_line {
  // By the option's long name, such as "--threads". A switch has the value "true".
  std::map<std::string, std::vector<std::string>> values;
  // The Setbench flag that stood for an option.
  std::map<std::string, std::string> spellings;
  std::string help;  // Set if --help was given.
};

struct option_text {
  const char* name;
  const char* value;  // null for a switch
  const char* meaning;
};

// Throws usage_error for an unknown option or a missing value.
command_line read_command_line(const std::string& program, const std::vector<std::string>& arguments,
                               std::span<const option_text> further = {});

}  // namespace smr::detail::bench
