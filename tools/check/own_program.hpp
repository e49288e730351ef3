// Asks binutils about the running program.
#pragma once

#include <unistd.h>

#include <array>
#include <cstdio>
#include <string>
#include <string_view>

namespace smr::detail::check {

// Runs `tool PROGRAM arguments`, gives each line of its output to `take`, and returns whether it succeeded.
bool examine_own_program(const std::string& tool, const std::string& arguments, const auto& take) {
  const std::string command = tool + " /proc/" + std::to_string(getpid()) + "/exe" + arguments;
  FILE* answers = popen(command.c_str(), "r");
  if (answers == nullptr) return false;
  for (std::array<char, 4096> line{}; std::fgets(line.data(), line.size(), answers) != nullptr;)
    take(std::string_view(line.data()));
  return pclose(answers) == 0;
}

}  // namespace smr::detail::check
