// The nodes of occ_tree, and the repair of their heights and balance.
//
// A node's children, height and value change only under its lock, and its parent link only under its
// parent's. Locks are taken from the top down. Whoever changes a node fences and then looks at it again, and
// whoever changes a height fences and then looks at the parent. So of two threads whose changes meet in one
// node, at least one sees both, and the tree is a strict AVL tree whenever no operation is running.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "common/structure.hpp"

namespace smr::detail {

template <class Header>
struct occ_node : Header {
  // The version changes whenever the range of keys below the node may have become smaller.
  static constexpr std::uint32_t unlinked = 1;
  static constexpr std::uint32_t shrinking = 2;
  static constexpr std::uint32_t version_step = 4;

  occ_node(key_type its_key, value_type its_value, occ_node* its_parent)
      : key(its_key), value(its_value), parent(its_parent) {}

  [[nodiscard]] removal_mark removal() const { return {&version, unlinked}; }
  [[nodiscard]] bool is_unlinked() const { return removal().is_set(); }
  // A node whose key has been erased stays on as a routing node for as long as it has two children.
  [[nodiscard]] bool is_present() const { return presence.load(acquire) % 2 == 1; }
  void flip_presence() { presence.store(presence.load(relaxed) + 1, release); }
  [[nodiscard]] occ_node* below(bool side) const { return child[side].load().plain(); }

  void adopt(bool side, occ_node* orphan) {
    child[side].store(orphan);
    if (orphan != nullptr) orphan->parent.store(this);
  }

  const key_type key;
  link<occ_node> child[2];
  atomic<std::uint32_t> version{0};
  atomic<std::uint32_t> presence{1};
  atomic<value_type> value;
  link<occ_node> parent;
  atomic<int> height{1};
  spin_lock lock;
};

// The structural side of one update. It retires what it has unlinked at its end, when it holds no locks.
template <class Domain>
class occ_update {
  using operation = typename Domain::operation;
  using node = occ_node<typename Domain::header>;

 public:
  // `holder` is the permanent node above the root.
  occ_update(operation& op, const node& holder) : op_(op), holder_(holder) {}
  occ_update(const occ_update&) = delete;
  occ_update& operator=(const occ_update&) = delete;
  ~occ_update() {
    while (unlinked_ != nullptr) op_.retire(std::exchange(unlinked_, unlinked_->parent.load().plain()));
  }

  // Puts `replacement` in the place of `victim`. Both that node and its parent are locked.
  void unlink(node* parent, bool side, node* victim, node* replacement) {
    victim->version.store(node::unlinked, release);
    parent->adopt(side, replacement);
    victim->parent.store(std::exchange(unlinked_, victim));
  }

  // Repairs one child of a locked node, and whatever doing so damages further down.
  void rebalance(node* parent, bool side) {
    for (;;) {
      store_load_fence();
      node* top = parent->below(side);
      if (top == nullptr) return;
      top->lock.lock();
      if (fix_height(top) != repair::restructure) return top->lock.unlock();
      if (shape_of(top).is_needless) {
        rare_path<"unlink a routing node">();
        unlink(parent, side, top, top->below(top->below(false) == nullptr));
        return top->lock.unlock();
      }
      top = rotate(parent, side, top);
      top->lock.unlock();
    }
  }

  // fixHeightAndRebalance. `damaged` is locked, its children have changed, and it is protected in slot 0
  // or 1.
  void repair_upwards(node* damaged, unsigned slot) {
    for (store_load_fence(); damaged != nullptr; slot ^= 1) {
      const repair done = damaged == &holder_ ? repair::none : fix_height(damaged);
      node* parent =
          done == repair::height ? op_.protect(slot ^ 1, damaged->parent, damaged).plain() : nullptr;
      damaged->lock.unlock();
      damaged = done == repair::restructure ? restructure(damaged, slot ^ 1) : lock_if_damaged(parent);
    }
  }

 private:
  enum class repair { none, height, restructure };
  static constexpr unsigned child_slot = 2;

  struct shape {
    int left;
    int right;
    bool is_needless;

    [[nodiscard]] int height() const { return 1 + std::max(left, right); }
    [[nodiscard]] bool needs_restructuring() const { return is_needless || std::abs(left - right) > 1; }
  };

  static int height_of(const node* subtree) { return subtree == nullptr ? 0 : subtree->height.load(relaxed); }

  static shape shape_of(const node* at, int left, int right) {
    return {left, right, (left == 0 || right == 0) && !at->is_present()};
  }
  // The node is locked, so nobody else can unlink its children.
  static shape shape_of(const node* at) {
    return shape_of(at, height_of(at->below(false)), height_of(at->below(true)));
  }

  // Says what a locked node needed. A wrong height is put right; restructuring takes the parent's lock too.
  static repair fix_height(node* at) {
    for (repair done = repair::none;; done = repair::height) {
      shape now = shape_of(at);
      if (now.needs_restructuring()) return repair::restructure;
      if (now.height() == height_of(at)) return done;
      at->height.store(now.height(), relaxed);
      store_load_fence();
    }
  }

  // Returns the node, locked, or null if it needs nothing from us. Whoever unlinks a node takes over its
  // repair.
  node* lock_if_damaged(node* at) {
    if (at == nullptr || at == &holder_) return nullptr;
    int heights[2];
    for (const bool side : {false, true}) {
      const node* child = op_.protect(child_slot, at->child[side], at).plain();
      if (Domain::protection == protection_kind::validated_slots && at->is_unlinked()) return nullptr;
      heights[side] = height_of(child);
    }
    shape seen = shape_of(at, heights[0], heights[1]);
    if (!seen.needs_restructuring() && seen.height() == height_of(at)) return nullptr;
    at->lock.lock();
    if (!at->is_unlinked()) return at;
    at->lock.unlock();
    return nullptr;
  }

  // Rebalances a node under its parent's lock. Returns that parent, still locked, or null if the node is
  // gone.
  node* restructure(node* at, unsigned parent_slot) {
    for (backoff pause;; pause.wait()) {
      node* parent = op_.protect(parent_slot, at->parent, at).plain();
      if (at->is_unlinked()) return nullptr;
      parent->lock.lock();
      const bool side = parent->below(true) == at;
      if (!parent->is_unlinked() && parent->below(side) == at) {
        rebalance(parent, side);
        store_load_fence();
        return parent;
      }
      parent->lock.unlock();
    }
  }

  // A single or a double rotation of a locked node. Returns the node that took its place, now the only one
  // locked.
  node* rotate(node* parent, bool side, node* top) {
    const bool heavy = height_of(top->below(true)) > height_of(top->below(false));
    node* rising = top->below(heavy);
    rising->lock.lock();
    const bool twice = height_of(rising->below(!heavy)) > height_of(rising->below(heavy));
    if (twice) {
      rare_path<"double rotation">();
      node* inner = rising->below(!heavy);
      inner->lock.lock();
      sink(top, heavy, std::exchange(rising, inner), !heavy);
    }
    sink(parent, side, top, heavy);
    rebalance(rising, !heavy);
    if (twice) rebalance(rising, heavy);
    return rising;
  }

  // Lifts the `heavy` child of `falling` above it, and unlocks `falling`. All three nodes are locked.
  static void sink(node* parent, bool side, node* falling, bool heavy) {
    node* rising = falling->below(heavy);
    const std::uint32_t version = falling->version.load(relaxed);
    falling->version.store(version | node::shrinking, relaxed);
    // Links out of the shrinking node change first and the link into it last, so no search slips past its
    // version.
    falling->adopt(heavy, rising->below(!heavy));
    rising->adopt(!heavy, falling);
    parent->adopt(side, rising);
    falling->version.store(version + node::version_step, release);
    falling->lock.unlock();
  }

  operation& op_;
  const node& holder_;
  node* unlinked_ = nullptr;  // chained through their parent links
};

}  // namespace smr::detail
