// One line on a terminal that says how far a search has come. Anywhere else it prints nothing.
#pragma once

#include <unistd.h>

#include <iostream>
#include <string>
#include <utility>

namespace smr::detail::check {

class progress_line {
 public:
  explicit progress_line(std::string title) : title_(std::move(title)) {}
  progress_line(const progress_line&) = delete;
  progress_line& operator=(const progress_line&) = delete;
  ~progress_line() { draw(""); }

  void show(double share) {
    const auto percent = static_cast<int>(100 * share);
    if (std::exchange(percent_, percent) != percent) draw(title_ + ": " + std::to_string(percent) + "%");
  }

 private:
  // The cursor goes back to the start of the line, since several checkers may share it.
  static void draw(const std::string& line) {
    if (isatty(STDERR_FILENO) != 0) std::cerr << "\r\033[K" + line + "\r";
  }

  std::string title_;
  int percent_ = -1;
};

}  // namespace smr::detail::check
