// Michael's hash map ("High Performance Dynamic Lock-Free Hash Tables and List-Based Sets", SPAA 2002).
//
// A fixed array of Harris-Michael lists.
//
// Progress:  lock-free.
// Differs from the paper:  as hm_list.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "ds/core/michael_map.hpp"

namespace smr {
namespace detail {

template <class Link>
class buckets {
 public:
  buckets(const settings& config, key_type key_range)
      : count_(config.get("buckets") != 0 ? config.get("buckets") : key_range / 2 + 1), heads_(count_) {}

  // The hash is scaled to the number of buckets by a multiplication rather than a division.
  Link& of(auto goal) const {
    const std::uint64_t hash = hash_of(goal);
    return heads_[static_cast<std::size_t>(__extension__ static_cast<unsigned __int128>(hash) * count_ >>
                                           64)];
  }
  [[nodiscard]] std::span<Link> all() const { return heads_; }

 private:
  std::size_t count_;
  mutable std::vector<Link> heads_;
};

}  // namespace detail

template <class Domain>
class hash_map : public detail::michael_map<Domain, detail::buckets> {
  using lists = detail::michael_map<Domain, detail::buckets>;

 public:
  static constexpr std::array tunables{
      tunable{.name = "buckets",
              .value = 0,
              .least = 0,
              .stress_most = 3,
              .meaning = "the number of lists; 0 is one for every two keys of the range"},
  };
  static constexpr std::size_t bytes_per_key = lists::bytes_per_key + sizeof(void*);

  using lists::lists;
};

}  // namespace smr
