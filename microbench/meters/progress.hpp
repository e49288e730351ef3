// How far a worker had come at any moment of the timed phase, from a few hundred readings of the clock.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace smr::detail::bench {

class progress_log {
 public:
  progress_log() { marks_.reserve(most_marks); }

  // How many operations to run before the next mark: a fixed share of those so far.
  static std::uint64_t stretch_after(std::uint64_t ops) { return std::max(ops / growth, growth); }

  void mark(std::uint64_t at_ns, std::uint64_t ops) { marks_.push_back({at_ns, ops}); }

  [[nodiscard]] double ops_by(std::uint64_t at_ns) const {
    moment before{0, 0};
    for (const moment& next : marks_) {
      if (next.at_ns > at_ns) {
        const double share =
            static_cast<double>(at_ns - before.at_ns) / static_cast<double>(next.at_ns - before.at_ns);
        return static_cast<double>(before.ops) + share * static_cast<double>(next.ops - before.ops);
      }
      before = next;
    }
    return static_cast<double>(before.ops);
  }

 private:
  static constexpr std::uint64_t growth = 32;
  static constexpr std::size_t most_marks = 1024;  // enough for 10^16 operations
  struct moment {
    std::uint64_t at_ns;
    std::uint64_t ops;
  };

  std::vector<moment> marks_;
};

}  // namespace smr::detail::bench
