// Which transfers there were, by what was wanted and by who had taken it away.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <unordered_map>

#include "simulator/arena.hpp"

namespace smr::detail::sim {

class traffic {
 public:
  struct cause {
    spot wanted;
    spot written;  // Set only if `wanted` itself had not changed.
    site user;
    site writer;
    bool operator==(const cause&) const = default;
  };

  struct flow {
    std::uint64_t transfers = 0;
    std::uint64_t across_sockets = 0;
    std::uint64_t false_sharing = 0;  // False sharing: the core used nothing that had changed.
    std::uint64_t busiest = 0;        // All transfers of the one line that had the most.
  };

  flow& add(const cause& why, std::uint64_t of_its_line) {
    flow& sum = enabled ? flows_[why] : unwanted_;
    ++sum.transfers;
    sum.busiest = std::max(sum.busiest, of_its_line);
    return sum;
  }

  // The `most` fields that moved the most lines, as a table.
  [[nodiscard]] std::string report(std::size_t most, std::uint64_t operations) const;

  bool enabled = false;

 private:
  struct hash {
    std::size_t operator()(const cause& why) const {
      std::size_t mixed = 0;
      for (const std::uint32_t part : {why.wanted.offset, why.written.offset, why.user, why.writer})
        mixed = (mixed + part) * 0x9e3779b97f4a7c15;
      return mixed;
    }
  };

  std::unordered_map<cause, flow, hash> flows_;
  flow unwanted_;
};

}  // namespace smr::detail::sim
