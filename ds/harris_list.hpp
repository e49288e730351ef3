// Harris's list ("A Pragmatic Implementation of Non-Blocking Linked-Lists", DISC 2001).
//
// A sorted lock-free list whose searches step over marked nodes, and unlink only the run of them that lies
// just before their goal, with one CAS. The winner of that CAS retires the whole run.
//
// Progress:  lock-free. Under a scheme that validates, a search restarts if the run that it is in gets
//   unlinked or its predecessor changes.
// Differs from the paper:  a marked link can dangle, so under a scheme that validates each step through a run
//   checks that the last unmarked node still points to the run's first. A scheme that neutralizes reserves
//   that first node too, because it is the expected value of the CAS. The list ends in null, not a sentinel.
#pragma once

#include <utility>

#include "ds/core/list_map.hpp"

namespace smr {
namespace detail {

template <class Domain>
class harris_search {
  using operation = typename Domain::operation;
  using node = list_node<Domain>;

 public:
  static constexpr unsigned slots = 4;
  static constexpr unsigned reservations = 3;

  [[gnu::always_inline]] static list_window<node> search(operation& op, link<node>& head, key_type key) {
    for (;;) {
      std::optional<window> at = op.read_phase([&op, &head, key] { return locate(op, head, key); });
      if (at && (at->run == at->curr || unlink_run(op, *at))) [[likely]]
        return *at;
    }
  }

 private:
  // prev and curr are the paper's left and right nodes. The marked nodes between them start at `run`.
  struct window : list_window<node> {
    node* run;
  };

  // Fails if validation does.
  static std::optional<window> locate(operation& op, link<node>& head, key_type key) {
    unsigned prev_slot = 0;
    unsigned curr_slot = 1;
    unsigned next_slot = 2;
    unsigned run_slot = 3;
    node* const first = op.protect(curr_slot, head).plain();
    window at{{.from = &head, .prev = nullptr, .curr = first, .next = {}}, first};
    while (at.curr != nullptr) {
      at.next = op.protect(next_slot, at.curr->next, at.curr);
      if (!at.next.marked()) [[likely]] {
        if (at.curr->key >= key) [[unlikely]]
          break;
        at.prev = at.curr;
        at.from = &at.curr->next;
        at.run = at.curr = at.next.plain();
        prev_slot = std::exchange(curr_slot, std::exchange(next_slot, prev_slot));
        continue;
      }
      rare_path<"step over a marked node">();
      // The links of a run are frozen, so while its first node is in the list, so is all that follows.
      if (Domain::scheme.validates && at.from->load() != at.run) return std::nullopt;
      // That first node stays protected, or a new node at its address could pass the test.
      if (at.curr == at.run) std::swap(curr_slot, run_slot);
      std::swap(curr_slot, next_slot);
      at.curr = at.next.get();
    }
    op.reserve(at.prev, at.run, at.curr);
    return at;
  }

  // Returns whether prev and curr are now adjacent, and curr is still unmarked.
  [[gnu::noinline]] static bool unlink_run(operation& op, window at) {
    if (!at.from->cas(at.run, at.curr)) return false;
    // These nodes need no protection, as nobody else can retire them now.
    while (at.run != at.curr) op.retire(std::exchange(at.run, at.run->next.load().get()));
    return at.curr == nullptr || !at.curr->next.load().marked();
  }
};

}  // namespace detail

template <class Domain>
class harris_list : public detail::list_map<Domain, detail::single_head, detail::harris_search<Domain>> {
 public:
  using detail::list_map<Domain, detail::single_head, detail::harris_search<Domain>>::list_map;
};

}  // namespace smr
