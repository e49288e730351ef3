// A queue with a bug, for tests/python/test_checker.py. It is the Michael-Scott queue, but a pop may move the
// head past the tail, and so retires a node to which the tail still leads. The thread that has yet to move
// the tail protects that node. So hazard pointers free it only if a scan passes a second thread's slot, that
// thread then protects the node, and the first lets go before the scan comes to it.
#pragma once

#include <utility>

#include "common/structure.hpp"

namespace smr {

template <class Domain>
class lagging_queue {
  using thread = typename Domain::thread;
  using operation = typename Domain::operation;

  struct node : Domain::header {
    explicit node(value_type its_value) : value(its_value) {}
    const value_type value;
    link<node> next;
  };

 public:
  static constexpr structure_traits traits{.kind = structure_kind::queue, .slots = 2, .validation = offered};
  static constexpr std::size_t node_bytes = sizeof(node);
  static constexpr std::size_t bytes_per_key = sizeof(node);

  lagging_queue(Domain& domain, key_type /*key_range*/) : domain_(domain) {
    head_.store(typename Domain::housekeeper(domain).template create<node>(value_type{0}));
    tail_.store(head_.load());
  }

  ~lagging_queue() {
    typename Domain::housekeeper house(domain_);
    for (node* at = head_.load().get(); at != nullptr;)
      house.discard(std::exchange(at, at->next.load().get()));
  }

  void push(thread& self, value_type value) {
    operation op(self, *this);
    node* fresh = op.template create<node>(value);
    for (bool is_linked = false; !is_linked;) {
      node* last = op.protect(0, tail_).plain();
      is_linked = last->next.cas(nullptr, fresh);
      tail_.cas(last, last->next.load());
    }
  }

  std::optional<value_type> pop(thread& self) {
    operation op(self, *this);
    for (;;) {
      node* first = op.protect(0, head_).plain();
      node* second = op.protect(1, first->next, first).plain();
      if (head_.load() != first) continue;
      if (second == nullptr) return std::nullopt;
      if (!head_.cas(first, second)) continue;
      op.protect(0, head_);  // Lets go of the old head, so that the scan of this retire can free it.
      op.retire_after_cas(first);
      return second->value;
    }
  }

  void stall(thread& self, auto wait) {
    operation op(self, *this);
    stall_at(op, head_, wait);
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    for (const node* at = head_.load()->next.load().get(); at != nullptr; at = at->next.load().get())
      found.add(at->value);
    return found;
  }

 private:
  Domain& domain_;
  link<node> head_;
  link<node> tail_;
};

}  // namespace smr
