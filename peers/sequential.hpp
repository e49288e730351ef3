// The limit: maps for one thread, with no synchronization, that free a node as soon as it is unlinked.
#pragma once

#include <array>
#include <bit>
#include <new>
#include <utility>
#include <vector>

#include "allocators/jemalloc.hpp"
#include "common/splitmix.hpp"
#include "common/structure.hpp"
#include "ds/core/leaf_tree.hpp"
#include "microbench/errors.hpp"

namespace smr::detail::peers {

class sequential {
 public:
  struct thread {
    explicit thread(sequential& /*map*/) {}
  };
  sequential(const sequential&) = delete;
  sequential& operator=(const sequential&) = delete;

 protected:
  explicit sequential(std::size_t threads) {
    if (threads > 1) throw bench::usage_error("--threads: a sequential map takes one");
  }

  template <class Node>
  static Node* create(const Node& contents, std::size_t bytes = sizeof(Node)) {
    return ::new (jemalloc().allocate(bytes)) Node(contents);
  }
  template <class Node>
  static void destroy(Node* node, std::size_t bytes = sizeof(Node)) {
    jemalloc().deallocate(node, bytes);
  }
};

// Sorted lists: one, or as many as hash_map has, under its hash function.
template <bool Hashed>
class sequential_lists : public sequential {
 public:
  sequential_lists(key_type key_range, std::size_t threads)
      : sequential(threads), heads_(Hashed ? key_range / 2 + 1 : 1) {}

  ~sequential_lists() {
    for (node* at : heads_) {
      while (at != nullptr) destroy(std::exchange(at, at->next));
    }
  }

  std::optional<value_type> find(thread& /*self*/, key_type key) {
    const node* at = search(key);
    return at != nullptr && at->key == key ? std::optional(at->value) : std::nullopt;
  }

  bool insert(thread& /*self*/, key_type key, value_type value) {
    node*& at = search(key);
    if (at != nullptr && at->key == key) return false;
    at = create(node{key, at, value});
    return true;
  }

  bool erase(thread& /*self*/, key_type key) {
    node*& at = search(key);
    if (at == nullptr || at->key != key) return false;
    destroy(std::exchange(at, at->next));
    return true;
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    for (const node* at : heads_) {
      for (; at != nullptr; at = at->next) found.add(at->key);
    }
    return found;
  }

 private:
  struct node {
    key_type key;
    node* next;
    value_type value;
  };

  node*& search(key_type key) {
    const auto scaled =
        __extension__ static_cast<unsigned __int128>(key * 0x9e3779b97f4a7c15) * heads_.size();
    node** from = &heads_[Hashed ? static_cast<std::size_t>(scaled >> 64) : 0];
    while (*from != nullptr && (*from)->key < key) from = &(*from)->next;
    return *from;
  }

  std::vector<node*> heads_;
};

using sequential_hm_list = sequential_lists<false>;
using sequential_hash_map = sequential_lists<true>;

// An unbalanced tree with the keys in its leaves, and a tag on each link to a leaf.
class sequential_dgt_tree : public sequential {
 public:
  sequential_dgt_tree(key_type /*key_range*/, std::size_t threads) : sequential(threads) {}

  ~sequential_dgt_tree() {
    walk([](child at) { at.tagged() ? destroy(as_leaf(at)) : destroy(at.plain()); });
  }

  std::optional<value_type> find(thread& /*self*/, key_type key) {
    const leaf* found = as_leaf(*search(key).lower);
    return found->key == key ? std::optional(found->value) : std::nullopt;
  }

  bool insert(thread& /*self*/, key_type key, value_type value) {
    child& at = *search(key).lower;
    const key_type other = as_leaf(at)->key;
    if (other == key) return false;
    const child fresh = make_leaf(key, value);
    at = create(other < key ? router{key, {at, fresh}} : router{other, {fresh, at}});
    return true;
  }

  bool erase(thread& /*self*/, key_type key) {
    const auto [upper, lower] = search(key);
    if (as_leaf(*lower)->key != key) return false;
    router* parent = upper->plain();
    *upper = parent->below[key < parent->key];
    destroy(as_leaf(*lower));
    destroy(parent);
    return true;
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    walk([&found](child at) {
      if (at.tagged() && as_leaf(at)->key != 0) found.add(as_leaf(at)->key);
    });
    return found;
  }

 private:
  struct router;
  using child = marked_ptr<router>;
  struct router {
    key_type key;
    child below[2];
  };
  struct leaf {
    key_type key;
    value_type value;
  };
  struct path {
    child* upper;
    child* lower;
  };

  static leaf* as_leaf(child at) { return static_cast<leaf*>(node_of(at.word())); }
  static child make_leaf(key_type key, value_type value) {
    return child::from_word(reinterpret_cast<std::uintptr_t>(create(leaf{key, value}))).with_tag();
  }

  path search(key_type key) {
    path at{&root_, &root_};
    for (child next = root_; !next.tagged();) {
      router& fork = *next.plain();
      next = child::from_word(left_or_right(key, fork.key, fork.below[0].word(), fork.below[1].word()));
      at = {at.lower, &fork.below[key >= fork.key]};
    }
    return at;
  }

  void walk(auto visit) const {
    for (std::vector<child> pending{root_}; !pending.empty();) {
      const child at = pending.back();
      pending.pop_back();
      if (!at.tagged()) pending.insert(pending.end(), at->below, at->below + 2);
      visit(at);
    }
  }

  child root_ = make_leaf(0, 0);
};

// Pugh's skip list, with as many levels as skip_list takes.
class sequential_skip_list : public sequential {
 public:
  sequential_skip_list(key_type key_range, std::size_t threads)
      : sequential(threads), head_(make_node(0, 0, std::bit_width(key_range | 2) - 1)) {}

  ~sequential_skip_list() {
    for (node* at = head_; at != nullptr;) free_node(std::exchange(at, at->next(0)));
  }

  std::optional<value_type> find(thread& /*self*/, key_type key) {
    const node* found = search<true>(key, [](std::size_t /*level*/, node*& /*from*/) {});
    return found != nullptr ? std::optional(found->value) : std::nullopt;
  }

  bool insert(thread& /*self*/, key_type key, value_type value) {
    std::array<node**, 64> before;
    if (search<true>(key, [&](std::size_t level, node*& from) { before[level] = &from; })) return false;
    node* fresh = make_node(key, value, 1 + std::countr_zero(bits_() | 1ULL << (head_->height - 1)));
    for (std::size_t level = 0; level < fresh->height; ++level)
      fresh->next(level) = std::exchange(*before[level], fresh);
    return true;
  }

  bool erase(thread& /*self*/, key_type key) {
    node* victim = search<false>(key, [key](std::size_t level, node*& from) {
      if (from != nullptr && from->key == key) from = from->next(level);
    });
    if (victim != nullptr) free_node(victim);
    return victim != nullptr;
  }

  [[nodiscard]] inspection inspect() const {
    inspection found;
    for (node* at = head_->next(0); at != nullptr; at = at->next(0)) found.add(at->key);
    return found;
  }

 private:
  // Its links follow it in memory.
  struct node {
    value_type value;
    std::size_t height;
    key_type key;
    node*& next(std::size_t level) { return reinterpret_cast<node**>(this + 1)[level]; }
  };

  static std::size_t bytes_for(std::size_t height) { return sizeof(node) + height * sizeof(void*); }
  static node* make_node(key_type key, value_type value, std::size_t height) {
    node* fresh = create(node{value, height, key}, bytes_for(height));
    for (std::size_t level = 0; level < height; ++level) fresh->next(level) = nullptr;
    return fresh;
  }
  static void free_node(node* victim) { destroy(victim, bytes_for(victim->height)); }

  // Returns the node with the key, or null. `leave(level, link)` gets the last link followed at each level.
  template <bool StopEarly>
  node* search(key_type key, auto leave) {
    node* pred = head_;
    node* curr = nullptr;
    for (std::size_t level = head_->height; level-- > 0;) {
      for (curr = pred->next(level); curr != nullptr && curr->key < key; curr = pred->next(level))
        pred = curr;
      if (StopEarly && curr != nullptr && curr->key == key) break;
      leave(level, pred->next(level));
    }
    return curr != nullptr && curr->key == key ? curr : nullptr;
  }

  node* head_;
  splitmix bits_{1};
};

}  // namespace smr::detail::peers
