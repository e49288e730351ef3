// What the driver can tell of the answer to a range query.
#pragma once

#include <span>
#include <vector>

#include "microbench/triple.hpp"

namespace smr::detail::bench {

// Whether the keys ascend within the bounds, each with itself as its value.
inline bool is_plausible(std::span<const map_entry> found, key_type low, key_type high) {
  bool plausible = true;
  for (const map_entry& each : found) {
    plausible &= each.key >= low && each.value == each.key;
    low = each.key + 1;
  }
  return plausible && low <= high + 1;
}

// While updates run, nobody knows which keys a query should have found. Afterwards, queries that tile the key
// range must find just what a walk did.
inline bool ranges_agree(participant& self, key_type key_range, const inspection& walked) {
  constexpr std::size_t tiles = 16;
  std::vector<map_entry> room(walked.size / tiles + 1);
  inspection queried;
  for (key_type low = 1; low <= key_range;) {
    const std::size_t count = self.range(low, key_range, room);
    if (count == 0) break;
    if (count > room.size() || !is_plausible({room.data(), count}, low, key_range)) return false;
    for (const map_entry& each : std::span(room).first(count)) queried.add(each.key);
    const key_type last = room[count - 1].key;
    if (self.range(room.front().key, last, room) != count) return false;  // Both bounds belong to it.
    low = last + 1;
  }
  return queried.size == walked.size && queried.key_sum == walked.key_sum;
}

}  // namespace smr::detail::bench
