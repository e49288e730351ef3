// Whether the results of some operations could have come from running them one at a time (Herlihy, Wing:
// "Linearizability: A Correctness Condition for Concurrent Objects").
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "checker/machine/host_vector.hpp"
#include "instrument/subject.hpp"

namespace smr::detail::check {

struct request {
  action what = action::find;
  unsigned structure = 0;
  key_type key = 0;      // 0 in a queue or stack
  value_type value = 0;  // No value is pushed twice, and none is 0.
  // The bounds of a range query. That is a `find` whose `value` is the room that it has for entries.
  key_type low = 0;
  key_type high = 0;

  [[nodiscard]] bool is_range() const { return high != 0; }
};

struct call : request {
  std::optional<value_type> result;  // as from member::apply()
  unsigned thread = 0;
  std::uint64_t began = 0;
  std::uint64_t ended = 0;
};

// A range query promises for each key what a lookup does. So it goes into a history as one lookup for each
// of the ascending `keys` that it has covered. Fails if its entries are not some of those, in order.
bool add_lookups(host_vector<call>& history, const call& query, std::span<const map_entry> entries,
                 std::span<const key_type> keys);

// The calls on one key, queue or stack that no order explains; none if the history is linearizable. An order
// has to respect each thread's own order, and put a call after all that ended before it began. Structures
// start empty. Sorts the history. Many threads can make the search too long; it then gives up on that object,
// and sets `linearizability_timeout`.
std::vector<call> unexplained_calls(structure_kind kind, std::span<call> history,
                                    bool* linearizability_timeout = nullptr);

}  // namespace smr::detail::check
