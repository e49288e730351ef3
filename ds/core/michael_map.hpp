// Michael's lock-free list ("High Performance Dynamic Lock-Free Hash Tables and List-Based Sets", SPAA 2002),
// for the lists and the hash map that are made of it.
//
// A node is deleted by marking its own link, and unlinked by whoever meets it next. A traversal never steps
// over a marked node, so an unmarked link proves that its target is still in the list: that is all the
// validation needed. put() marks the old node with a link to its replacement, which deletes one and inserts
// the other in a single CAS.
#pragma once

#include <span>
#include <utility>

#include "common/structure.hpp"

namespace smr::detail {

// The `Heads` of a plain list.
template <class Link>
class single_head {
 public:
  single_head(const settings& /*config*/, key_type /*key_range*/) {}
  Link& of(key_type /*key*/) const { return head_; }
  [[nodiscard]] std::span<Link> all() const { return {&head_, 1}; }

 private:
  alignas(cache_line) mutable Link head_;
};

// `Heads` says which list a key belongs to. With `AlwaysRestart`, a search goes back to the head after each
// unlink.
template <class Domain, template <class> class Heads, bool AlwaysRestart = false>
class michael_map {
  using thread = typename Domain::thread;
  using operation = typename Domain::operation;

  struct node : Domain::header {
    node(key_type its_key, value_type its_value) : key(its_key), value(its_value) {}
    const key_type key;
    link<node> next;
    const value_type value;
  };

 public:
  static constexpr structure_traits traits{
      .slots = 3, .reservations = 2, .validation = offered, .restart = offered};
  static constexpr std::size_t node_bytes = sizeof(node);
  static constexpr std::size_t bytes_per_key = sizeof(node);

  michael_map(Domain& domain, key_type key_range) : domain_(domain), heads_(domain.settings(), key_range) {}
  michael_map(const michael_map&) = delete;
  michael_map& operator=(const michael_map&) = delete;

  ~michael_map() {
    typename Domain::housekeeper house(domain_);
    for (const link<node>& head : heads_.all()) {
      for (node* at = head.load().get(); at != nullptr;)
        house.discard(std::exchange(at, at->next.load().get()));
    }
  }

  std::optional<value_type> find(thread& self, key_type key) {
    operation op(self, *this);
    const window at = search(op, key);
    if (!at.holds(key)) return std::nullopt;
    return at.curr->value;
  }

  bool insert(thread& self, key_type key, value_type value) { return add<false>(self, key, value); }
  bool put(thread& self, key_type key, value_type value) { return add<true>(self, key, value); }

  bool erase(thread& self, key_type key) {
    operation op(self, *this);
    for (;;) {
      const window at = search(op, key);
      if (!at.holds(key)) return false;
      if (mark_and_unlink(op, at, at.next)) return true;
    }
  }

  void stall(thread& self, auto wait) {
    operation op(self, *this);
    const std::span<link<node>> heads = heads_.all();
    std::size_t index = 0;
    while (index + 1 < heads.size() && heads[index].load().get() == nullptr) ++index;
    stall_at(op, heads[index], wait);
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    for (const link<node>& head : heads_.all()) {
      key_type previous = 0;
      for (const node* at = head.load().get(); at != nullptr; at = at->next.load().get()) {
        found.require(at->key > previous, "keys do not ascend");
        found.require(&heads_.of(at->key) == &head, "a key is in the wrong bucket");
        if (!found.require(!at->next.load().marked(), "a deleted node is still linked")) return found;
        found.add(at->key);
        previous = at->key;
      }
    }
    return found;
  }

 private:
  // The write phase of an unlink ends a read phase, and the next one has to start from a root.
  static constexpr bool restarts = AlwaysRestart || Domain::scheme.neutralizes;

  struct window {
    link<node>* from;  // the link that led to curr
    node* prev;        // its owner; null for a head
    node* curr;        // null at the end of the list
    marked_ptr<node> next;
    unsigned prev_slot;

    [[nodiscard]] bool holds(key_type key) const { return curr != nullptr && curr->key == key; }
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

  // Finds the first unmarked node that is not below `key`, unlinking the marked ones on the way.
  [[gnu::always_inline]] window search(operation& op, key_type key) {
    const window head{.from = &heads_.of(key), .prev = nullptr, .curr = nullptr, .next = {}, .prev_slot = 0};
    for (window start = head;;) {
      const std::optional<window> at = op.read_phase([&op, start, key] { return advance(op, start, key); });
      if (at && (at->curr == nullptr || !at->next.marked())) [[likely]]
        return *at;
      rare_path<"unlink for another thread">();
      const bool unlinked = at && unlink(op, *at, at->next.get());
      start = unlinked && !restarts ? *at : head;
    }
  }

  static bool unlink(operation& op, const window& at, marked_ptr<node> successor) {
    if (!at.from->cas(at.curr, successor)) return false;
    op.retire(at.curr);
    return true;
  }

  // Deletes at.curr, leaving `successor` in its place.
  bool mark_and_unlink(operation& op, const window& at, marked_ptr<node> successor) {
    const key_type key = at.curr->key;
    if (!at.curr->next.cas(at.next, successor.with_mark())) return false;
    if (!unlink(op, at, successor)) clean_up(op, key);
    return true;
  }

  [[gnu::noinline]] void clean_up(operation& op, key_type key) { search(op, key); }

  // Returns whether the key was absent.
  template <bool Replace>
  bool add(thread& self, key_type key, value_type value) {
    operation op(self, *this);
    for (node* fresh = nullptr;;) {
      const window at = search(op, key);
      const bool present = at.holds(key);
      if (present && !Replace) {
        if (fresh != nullptr) op.discard(fresh);
        return false;
      }
      if (fresh == nullptr) fresh = op.template create<node>(key, value);
      fresh->next.store(present ? at.next : at.curr, relaxed);
      if (present ? mark_and_unlink(op, at, fresh) : at.from->cas(at.curr, fresh)) return !present;
    }
  }

  Domain& domain_;
  Heads<link<node>> heads_;
};

}  // namespace smr::detail
