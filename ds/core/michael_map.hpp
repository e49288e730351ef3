// Michael's lock-free list ("High Performance Dynamic Lock-Free Hash Tables and List-Based Sets", SPAA 2002),
// for the lists and the hash map that are made of it.
//
// A marked node is unlinked by whoever meets it next. A traversal never steps over one, so an unmarked link
// proves that its target is still in the list: that is all the validation needed.
#pragma once

#include <utility>

#include "ds/core/list_map.hpp"

namespace smr::detail {

// With `AlwaysRestart`, a search goes back to the head after each unlink.
template <class Domain, bool AlwaysRestart>
class michael_search {
  using operation = typename Domain::operation;
  using node = list_node<Domain>;

 public:
  static constexpr unsigned slots = 3;
  static constexpr unsigned reservations = 2;

  // Unlinks every marked node on the way.
  [[gnu::always_inline]] static list_window<node> search(operation& op, link<node>& root, key_type key) {
    const window head{{.from = &root, .prev = nullptr, .curr = nullptr, .next = {}}, 0};
    for (window start = head;;) {
      const std::optional<window> at = op.read_phase([&op, start, key] { return advance(op, start, key); });
      if (at && (at->curr == nullptr || !at->next.marked())) [[likely]]
        return *at;
      rare_path<"unlink for another thread">();
      const bool unlinked = at && at->unlink(op, at->next.get());
      start = unlinked && !restarts ? *at : head;
    }
  }

 private:
  // The write phase of an unlink ends a read phase, and the next one has to start from a root.
  static constexpr bool restarts = AlwaysRestart || Domain::scheme.neutralizes;

  struct window : list_window<node> {
    unsigned prev_slot;
  };

  // Walks on from at.from to the first node that is marked or not below `key`. Fails if at.prev has been
  // marked.
  static std::optional<window> advance(operation& op, window at, key_type key) {
    unsigned curr_slot = (at.prev_slot + 1) % 3;
    unsigned next_slot = (at.prev_slot + 2) % 3;
    const marked_ptr<node> first = op.protect(curr_slot, *at.from, at.prev);
    if (first.marked()) return std::nullopt;
    for (at.curr = first.plain(); at.curr != nullptr; at.curr = at.next.plain()) {
      if (at.curr->key >= key) {
        at.next = at.curr->next.load();
        break;
      }
      at.next = op.protect(next_slot, at.curr->next, at.curr);
      if (at.next.marked()) break;
      at.prev = at.curr;
      at.from = &at.curr->next;
      // The slots trade roles. Copying a protection from one to another would let a scan miss it.
      at.prev_slot = std::exchange(curr_slot, std::exchange(next_slot, at.prev_slot));
    }
    op.reserve(at.prev, at.curr);
    return at;
  }
};

template <class Domain, template <class> class Heads, bool AlwaysRestart = false>
using michael_map = list_map<Domain, Heads, michael_search<Domain, AlwaysRestart>>;

}  // namespace smr::detail
