// How many links one transaction of a search may read (Pirkelbauer, Wilson, Ahmed, Milewicz: "Memory
// Management for Concurrent Data Structures on Hardware Transactional Memory", section 3.1).
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace smr::detail {

class transaction_length {
 public:
  // One step to validate the anchor, and one to make progress.
  static constexpr unsigned shortest = 2;

  explicit transaction_length(unsigned longest) : longest_(longest), steps_(longest) {
    recent_.fill(longest);
  }

  [[nodiscard]] unsigned steps() const { return steps_; }

  // The average of the last four lengths that succeeded, or twice that if they were all the same.
  void succeeded() {
    recent_ = {recent_[1], recent_[2], recent_[3], steps_};
    const bool steady = recent_[0] == steps_ && recent_[1] == steps_ && recent_[2] == steps_;
    // Rounded up, or a short length would sink back after each doubling and never recover.
    const unsigned average = (recent_[0] + recent_[1] + recent_[2] + recent_[3] + 3) / 4;
    steps_ = steady ? std::min(2 * steps_, longest_) : average;
  }

  // For a transaction that has failed repeatedly. False if it cannot get any shorter.
  bool halve() {
    if (steps_ == shortest) return false;
    steps_ = std::max(steps_ / 2, shortest);
    return true;
  }

 private:
  unsigned longest_;
  unsigned steps_;
  std::array<unsigned, 4> recent_{};
};

}  // namespace smr::detail
