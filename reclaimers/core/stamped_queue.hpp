// Retired nodes in order, with one stamp for each batch of them, for RSBR and the schemes with retire epochs.
// Stamps never decrease.
#pragma once

#include <algorithm>
#include <vector>

#include "common/scheme.hpp"

namespace smr::detail {

class stamped_queue {
 public:
  [[nodiscard]] std::size_t size() const { return nodes_.size(); }
  [[nodiscard]] std::uint64_t oldest_stamp() const {
    return batches_.empty() ? UINT64_MAX : batches_.front().stamp;
  }

  // Throws no_room_for.
  void push(retired_node node) {
    if (nodes_.size() == nodes_.capacity()) [[unlikely]]
      return grow_for(node);
    nodes_.push_back(node);
  }

  // Stamps the nodes that have none. Without memory it moves the last batch to this stamp, if there is one.
  void stamp(std::uint64_t stamp) {
    const batch all{stamp, nodes_.size()};
    if (batches_.empty() || batches_.back().stamp != stamp) add_batch(all);
    if (!batches_.empty()) batches_.back() = all;
  }

  // Releases the nodes with at most this stamp for which `safe(node)` holds. The others join the next batch.
  void release_up_to(std::uint64_t stamp, auto& context, auto safe) {
    const auto later = std::ranges::upper_bound(batches_, stamp, {}, &batch::stamp);
    if (later == batches_.begin()) return;
    remove_batches(later, release_among(later[-1].end, context, safe));
  }

  // Releases the nodes for which `safe(node)` holds, whatever their stamps, apart from the `recent` newest.
  // The others join the batch of the newest node that was examined, whose stamp is no earlier than theirs.
  void release_if(std::size_t recent, auto& context, auto safe) {
    const std::size_t examined = nodes_.size() - recent;
    remove_batches(std::ranges::lower_bound(batches_, examined, {}, &batch::end),
                   release_among(examined, context, safe));
  }

  void drain(auto take) {
    batches_.clear();
    for (; !nodes_.empty() && has_room(take); nodes_.pop_back()) take(nodes_.back());
  }

 private:
  struct batch {
    std::uint64_t stamp;
    std::size_t end;  // in nodes_
  };

  [[gnu::noinline]] void grow_for(retired_node node) {
    if (!try_allocating([&] { nodes_.push_back(node); })) throw no_room_for(node);
  }

  [[gnu::noinline]] void add_batch(batch added) {
    static_cast<void>(try_allocating([&] { batches_.push_back(added); }));
  }

  // Releases those of the first `count` nodes for which `safe(node)` holds, and returns how many they were.
  std::size_t release_among(std::size_t count, auto& context, auto safe) {
    const auto end = nodes_.begin() + static_cast<std::ptrdiff_t>(count);
    const auto kept = std::remove_if(nodes_.begin(), end, [&](retired_node node) {
      if (!safe(node)) return false;
      context.release(node);
      return true;
    });
    const auto gone = static_cast<std::size_t>(end - kept);
    nodes_.erase(kept, end);
    return gone;
  }

  // Removes the batches before `first_kept`, after `gone` nodes have left the front of the queue.
  void remove_batches(std::vector<batch>::iterator first_kept, std::size_t gone) {
    batches_.erase(batches_.begin(), first_kept);
    for (batch& each : batches_) each.end -= gone;
  }

  std::vector<retired_node> nodes_;
  std::vector<batch> batches_;
};

}  // namespace smr::detail
