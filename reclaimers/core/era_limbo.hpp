// Retired nodes that know their lifetime in eras, for hazard eras and the schemes that descend from it.
#pragma once

#include "common/snapshot.hpp"
#include "reclaimers/core/era_clock.hpp"
#include "reclaimers/core/scan_period.hpp"

namespace smr::detail {

struct lifetime {
  std::uint64_t birth = 0;
  std::uint64_t retirement = 0;
};

inline constexpr std::array era_limbo_tunables = concat(std::array{era_every_tunable}, scan_period_tunables);

class era_bag {
 public:
  [[nodiscard]] std::size_t size() const { return nodes_.size(); }

  // A scan that follows needs no fence of its own.
  void push(retired_node node, const era_clock& clock, unlink_order order) {
    // A clock read that overtook the unlink could end the lifetime before the era of a reader that got in.
    if (order == unlink_order::unfenced) store_load_fence();
    node.header<lifetime>().retirement = clock.now();
    nodes_.push(node);
  }

  // Frees the nodes in whose lifetime a sealed snapshot has nothing, apart from the `recent` newest.
  void release_outside(auto& context, const auto& reserved, std::size_t recent = 0) {
    context.release_if(nodes_, [&reserved, recent, seen = std::size_t{0}](retired_node node) mutable {
      const lifetime& life = node.header<lifetime>();
      return ++seen > recent && !reserved.any_within(life.birth, life.retirement);
    });
    context.template count<"scans">();
  }

  void drain(auto take) { nodes_.drain(take); }

 private:
  bag nodes_;
};

// An era_bag that is scanned after every so many retires.
class era_limbo : public era_bag {
 public:
  era_limbo(const auto& context, unsigned reservations_each)
      : period_(context), reservations_each_(reservations_each), until_scan_(period_.least()) {}

  // Returns whether a scan is due.
  [[nodiscard]] bool add(const auto& context, retired_node node, const era_clock& clock, unlink_order order) {
    push(node, clock, order);
    if (--until_scan_ != 0) [[likely]]
      return false;
    until_scan_ = period_.of(context, reservations_each_);
    return true;
  }

 private:
  scan_period period_;
  unsigned reservations_each_;
  std::size_t until_scan_;
};

}  // namespace smr::detail
