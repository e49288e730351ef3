// hm_list under debra without the interface: one class, with the epoch calls written into the operations. It
// has no counters and no free policy, and shows what those and the layers between cost.
#pragma once

#include <array>
#include <new>
#include <utility>
#include <vector>

#include "allocators/jemalloc.hpp"
#include "common/structure.hpp"

namespace smr::detail::peers {

class by_hand_hm_list {
  struct node {
    key_type key;
    link<node> next;
    value_type value;
  };

  static constexpr std::uint64_t quiescent = 1;

  struct alignas(cache_line) record {
    atomic<std::uint64_t> announced{quiescent};
    alignas(cache_line) std::uint64_t epoch = 0;
    std::uint64_t until_check = 10;
    std::uint64_t ops_in_epoch = 0;
    std::size_t passed = 0;
    std::array<std::vector<node*>, 3> bags;  // the current one first
  };

 public:
  class thread {
   public:
    explicit thread(by_hand_hm_list& list) : own_(list.records_[list.joined_++ % list.records_.size()]) {}

   private:
    friend by_hand_hm_list;
    record& own_;
  };

  by_hand_hm_list(key_type /*key_range*/, std::size_t threads) : records_(threads) {}
  by_hand_hm_list(const by_hand_hm_list&) = delete;
  by_hand_hm_list& operator=(const by_hand_hm_list&) = delete;

  ~by_hand_hm_list() {
    for (node* at = head_.load().get(); at != nullptr;) destroy(std::exchange(at, at->next.load().get()));
    for (record& each : records_) {
      for (std::vector<node*>& bag : each.bags) empty(bag);
    }
  }

  std::optional<value_type> find(thread& self, key_type key) {
    enter(self.own_);
    window at = search(self.own_, key);
    const auto found = at.holds(key) ? std::optional(at.curr->value) : std::nullopt;
    leave(self.own_);
    return found;
  }

  bool insert(thread& self, key_type key, value_type value) {
    enter(self.own_);
    node* fresh = nullptr;
    window at = search(self.own_, key);
    for (; !at.holds(key); at = search(self.own_, key)) {
      if (fresh == nullptr) fresh = ::new (jemalloc().allocate(sizeof(node))) node{key, {}, value};
      fresh->next.store(at.curr, relaxed);
      if (at.from->cas(at.curr, fresh)) {
        leave(self.own_);
        return true;
      }
    }
    if (fresh != nullptr) destroy(fresh);
    leave(self.own_);
    return false;
  }

  bool erase(thread& self, key_type key) {
    enter(self.own_);
    window at = search(self.own_, key);
    while (at.holds(key) && !at.curr->next.cas(at.next, at.next.with_mark())) at = search(self.own_, key);
    const bool erased = at.holds(key);
    if (erased && !unlink(self.own_, at)) search(self.own_, key);
    leave(self.own_);
    return erased;
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    for (const node* at = head_.load().get(); at != nullptr; at = at->next.load().get()) found.add(at->key);
    return found;
  }

 private:
  struct window {
    link<node>* from;
    node* curr;
    marked_ptr<node> next;
    [[nodiscard]] bool holds(key_type key) const { return curr != nullptr && curr->key == key; }
  };

  static void destroy(node* victim) { jemalloc().deallocate(victim, sizeof(node)); }
  static void empty(std::vector<node*>& bag) {
    for (node* each : bag) destroy(each);
    bag.clear();
  }

  static bool unlink(record& own, const window& at) {
    if (!at.from->cas(at.curr, at.next.get())) return false;
    own.bags[0].push_back(at.curr);
    return true;
  }

  [[gnu::always_inline]] window search(record& own, key_type key) {
    window at{&head_, head_.load().plain(), {}};
    while (at.curr != nullptr) {
      at.next = at.curr->next.load();
      if (at.next.marked()) [[unlikely]] {
        at = unlink(own, at) ? window{at.from, at.next.get(), {}} : window{&head_, head_.load().plain(), {}};
      } else if (at.curr->key < key) [[likely]] {
        at = {&at.curr->next, at.next.plain(), {}};
      } else {
        break;
      }
    }
    return at;
  }

  void enter(record& own) {
    if (epoch_.load(acquire) != own.epoch) [[unlikely]]
      rotate(own);
    if (--own.until_check == 0) [[unlikely]]
      check_next(own);
    store_and_fence(own.announced, own.epoch);
  }

  static void leave(record& own) { own.announced.store(own.epoch | quiescent, release); }

  [[gnu::noinline]] void rotate(record& own) {
    store_load_fence();
    own.epoch = epoch_.load(acquire);
    own.passed = own.ops_in_epoch = 0;
    own.until_check = 10;
    empty(own.bags[2]);
    own.bags[2].swap(own.bags[1]);
    own.bags[1].swap(own.bags[0]);
  }

  [[gnu::noinline]] void check_next(record& own) {
    own.until_check = 10;
    own.ops_in_epoch += 10;
    if (own.passed < records_.size()) {
      const std::uint64_t theirs = records_[own.passed].announced.load(acquire);
      own.passed += (theirs & quiescent) != 0 || theirs == own.epoch;
    }
    if (own.passed < records_.size()) return;
    if (std::uint64_t expected = own.epoch; own.ops_in_epoch >= 100) {
      epoch_.compare_exchange_strong(expected, own.epoch + 2, seq_cst);
    } else {
      own.until_check = 100 - std::exchange(own.ops_in_epoch, 100);
    }
  }

  std::vector<record> records_;
  atomic<std::size_t> joined_{0};
  alignas(cache_line) atomic<std::uint64_t> epoch_{0};
  alignas(cache_line) link<node> head_;
};

}  // namespace smr::detail::peers
