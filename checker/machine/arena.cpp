#include "checker/machine/arena.hpp"

#include <algorithm>
#include <bit>
#include <functional>

#include "checker/machine/finding.hpp"

namespace smr::detail::check {
namespace {

use use_in(stage now) {
  if (now == stage::object) return use::object;
  if (now == stage::retired) return use::retired;
  return now == stage::live ? use::node : use::freed;
}

}  // namespace

void memory_arena::reset(bool reuse) {
  std::fill_n(uses, used_ / 8 + 1, use::nothing);
  std::fill_n(last_writes, used_ / 8 + 1, 0);
  used_ = 0;
  reuses_nodes_ = reuse;
  blocks_.clear();
  recycled_.clear();
}

block& memory_arena::allocate(std::size_t bytes, std::size_t alignment, stage first) {
  alignment = std::max(alignment, granule);
  const bool for_node = first != stage::object;
  // Few sizes, so that containers which grow and shrink do not fill the arena.
  const std::size_t room =
      for_node || used_ < quarantine || bytes > capacity / 16 ? bytes : std::bit_ceil(bytes);
  block* reused = reuse(room, alignment, for_node);
  block& fresh = reused != nullptr ? *reused : extend(room, alignment);
  if (reused != nullptr && for_node) {
    fresh.stage = first;
    return fresh;
  }
  if (reused != nullptr) std::fill_n(uses + offset_of(fresh.start) / 8, (room + 7) / 8, use::nothing);
  // So that reading what was never written goes wrong, and in the same way in a replay.
  std::fill_n(fresh.start, bytes, std::byte{0xa8});
  fresh.bytes = static_cast<std::uint32_t>(bytes);
  set_stage(fresh, first);
  return fresh;
}

block* memory_arena::reuse(std::size_t room, std::size_t alignment, bool for_node) {
  const auto found = recycled_.find(kind(room, for_node));
  if (found == recycled_.end() || found->second.empty()) return nullptr;
  queue& waiting = found->second;
  if (for_node && reuses_nodes_) {
    block& latest = blocks_[waiting.back()];
    waiting.pop_back();
    return &latest;
  }
  block& oldest = blocks_[waiting.front()];
  if (waiting.size() * (room + granule) <= quarantine || offset_of(oldest.start) % alignment != 0)
    return nullptr;
  waiting.pop_front();
  return &oldest;
}

block& memory_arena::extend(std::size_t room, std::size_t alignment) {
  // The gap before each block catches an access just beyond the previous one.
  const std::size_t offset = (used_ + 8 + alignment - 1) & ~(alignment - 1);
  if (room >= capacity || offset + room + granule > capacity)
    fail(fault::misuse, "one schedule allocated more than 256 MiB; give the tunables a small `least`");
  used_ = offset + room;
  starting_here[offset / granule] = static_cast<std::uint32_t>(blocks_.size());
  return blocks_.emplace_back(block{.start = space + offset, .room = static_cast<std::uint32_t>(room)});
}

void memory_arena::recycle(const block& memory) {
  const bool was_node = memory.stage != stage::deleted;
  if (used_ >= quarantine || (was_node && reuses_nodes_))
    recycled_[{memory.room, was_node}].push_back(static_cast<std::uint32_t>(&memory - blocks_.data()));
}

void memory_arena::set_stage(block& memory, stage next) {
  memory.stage = next;
  std::fill_n(uses + offset_of(memory.start) / 8, (memory.bytes + 7) / 8, use_in(next));
}

block* memory_arena::block_at(const void* start) {
  if (!holds(start)) return nullptr;
  const std::size_t index = starting_here[offset_of(start) / granule];
  return index < blocks_.size() && blocks_[index].start == start ? &blocks_[index] : nullptr;
}

const block* memory_arena::block_around(const void* address) const {
  if (!holds(address)) return nullptr;
  const auto after = std::ranges::upper_bound(blocks_, address, std::less<const void*>(), &block::start);
  return after == blocks_.begin() ? nullptr : &after[-1];
}

}  // namespace smr::detail::check
