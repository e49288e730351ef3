// How the driver ends, and what it says on standard error.
#pragma once

#include <algorithm>
#include <cstdio>
#include <stdexcept>
#include <string>

namespace smr::detail::bench {

enum exit_code { exit_ok = 0, exit_failed = 1, exit_usage = 2, exit_memory_limit = 3 };

struct usage_error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline std::string one_line(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](unsigned char letter) { return letter < ' ' || letter == 0x7f; }, ' ');
  return text;
}

inline void say(const std::string& message) {
  std::fprintf(stderr, "smrbench: %s\n", one_line(message).c_str());
}

}  // namespace smr::detail::bench
