// Harris's list ("A Pragmatic Implementation of Non-Blocking Linked-Lists", DISC 2001).
//
// A sorted lock-free list whose searches step over marked nodes, and unlink only the run of them that lies
// just before their goal, with one CAS. The winner of that CAS retires the whole run.
//
// A marked link can dangle. So under a scheme that validates, a search keeps the first node of a run
// protected, and checks at each step that the last unmarked node still points to it. If not, it recovers
// locally: it goes on from that node, unless that too is marked. This is SCOT (Arovi, Nikolaev: "Fixing
// Non-blocking Data Structures for Better Compatibility with Memory Reclamation Schemes", 2025); see also
// Lee, Kim, Kang: "Leveraging Immutability to Validate Hazard Pointers for Optimistic Traversals", PLDI 2025.
//
// Progress:  lock-free. Under a scheme that validates, a search restarts if the last unmarked node before the
//   run that it is in gets deleted.
// Differs from the paper:  under a scheme that validates, searches use the validation and local recovery
//   of SCOT (Arovi, Nikolaev, 2025), but not its wait-free lookups. A scheme that neutralizes reserves the
//   first node of a run too, because it is the expected value of the CAS. The list ends in null, not a
//   sentinel.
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

  [[gnu::always_inline]] static list_window<node> search(operation& op, link<node>& head, auto goal) {
    for (;;) {
      std::optional<window> at = op.read_phase([&op, &head, goal] { return locate(op, head, goal); });
      if (at && (at->run == at->curr || unlink_run(op, *at))) [[likely]]
        return *at;
    }
  }

 private:
  // prev and curr are the paper's left and right nodes. The marked nodes between them start at `run`.
  struct window : list_window<node> {
    window(const list_window<node>& adjacent) : list_window<node>(adjacent), run(adjacent.curr) {}
    node* run;
  };

  // Fails if validation does.
  static std::optional<window> locate(operation& op, link<node>& head, auto goal) {
    unsigned prev_slot = 0;
    unsigned curr_slot = 1;
    unsigned next_slot = 2;
    unsigned run_slot = 3;
    window at = window::first(op, head, curr_slot);
    for (unsigned hops = 0; at.curr != nullptr;) {
      at.next = op.protect(next_slot, at.curr->next, at.curr);
      if (!at.next.marked()) [[likely]] {
        if (!is_below(at.curr, goal)) [[unlikely]]
          break;
        visit_passed(goal, at.curr);
        at.prev = at.curr;
        at.from = &at.curr->next;
        at.run = at.curr = at.next.plain();
        prev_slot = std::exchange(curr_slot, std::exchange(next_slot, prev_slot));
        if (op.waypoint(at.prev, hops)) [[unlikely]]
          at = window::first(op, head, curr_slot);
        continue;
      }
      rare_path<"step over a marked node">();
      // The links of a run are frozen, so while its first node is in the list, so is all that follows.
      if (Domain::protection == protection_kind::validated_slots && at.from->load() != at.run) [[unlikely]] {
        rare_path<"local recovery">();
        at.next = op.protect(next_slot, *at.from, at.prev);
        if (at.next.marked()) return std::nullopt;
        at.run = at.next.plain();
      } else if (at.curr == at.run) {
        // That first node stays protected, or a new node at its address could pass the test.
        std::swap(curr_slot, run_slot);
      }
      std::swap(curr_slot, next_slot);
      at.curr = at.next.get();
    }
    op.reserve(at.prev, at.run, at.curr);
    return at;
  }

  // Returns whether prev and curr are now adjacent, and curr is still unmarked.
  [[gnu::noinline]] static bool unlink_run(operation& op, window at) {
    const auto swing = [from = at.from, run = at.run, curr = at.curr] { return from->cas(run, curr); };
    if (!op.unlink(at.curr, swing)) return false;
    // These nodes need no protection, as nobody else can retire them now.
    while (at.run != at.curr) op.retire_after_cas(std::exchange(at.run, at.run->next.load().get()));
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
