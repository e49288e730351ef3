#include "tools/check/machine/arena.hpp"

#include <algorithm>
#include <cstring>
#include <functional>

#include "tools/check/machine/finding.hpp"

namespace smr::detail::check {
namespace {

use use_in(stage now) {
  if (now == stage::object) return use::object;
  return now == stage::live || now == stage::retired ? use::node : use::freed;
}

}  // namespace

void memory_arena::reset() {
  std::fill_n(uses, used_ / 8 + 1, use::nothing);
  std::memset(last_writes, 0, used_ / 8 + 1);
  used_ = 0;
  blocks_.clear();
}

block& memory_arena::allocate(std::size_t bytes, std::size_t alignment, stage first) {
  alignment = std::max(alignment, granule);
  // The gap before each block catches an access just beyond the previous one.
  const std::size_t offset = (used_ + 8 + alignment - 1) & ~(alignment - 1);
  if (bytes >= capacity || offset + bytes + granule > capacity)
    fail(fault::misuse, "one schedule allocated more than 64 MiB; give the tunables a small `least`");
  used_ = offset + bytes;
  // So that reading what was never written goes wrong, and in the same way in a replay.
  std::fill_n(space + offset, bytes, std::byte{0xa8});
  starting_here[offset / granule] = static_cast<std::uint32_t>(blocks_.size());
  block& fresh = blocks_.emplace_back(block{space + offset, static_cast<std::uint32_t>(bytes), 0, first});
  set_stage(fresh, first);
  return fresh;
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
