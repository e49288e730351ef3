#include "simulator/arena.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <system_error>

namespace smr::detail::sim {
namespace {

// Steps of 16 bytes, and then four to each doubling. A size that is a multiple of an alignment stays one.
std::size_t step_at(std::size_t bytes) { return std::max<std::size_t>(std::bit_ceil(bytes) / 8, 16); }

std::size_t rounded(std::size_t bytes, std::size_t step) { return (bytes + step - 1) / step * step; }

}  // namespace

void* reserve_addresses(std::size_t bytes, std::uintptr_t address) {
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (address != 0 ? MAP_FIXED_NOREPLACE : 0);
  void* memory = mmap(reinterpret_cast<void*>(address), bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (memory == MAP_FAILED)
    throw std::system_error(errno, std::generic_category(), "cannot reserve addresses; see `ulimit -v`");
  return memory;
}

arena::bin& arena::bin_of(std::size_t thread, std::size_t object_bytes) {
  const std::size_t step = step_at(object_bytes);
  const std::size_t index = 8 * static_cast<std::size_t>(std::countr_zero(step / 16)) + object_bytes / step;
  if (bins_.size() <= thread) bins_.resize(thread + 1);
  if (bins_[thread].size() <= index) bins_[thread].resize(index + 1);
  return bins_[thread][index];
}

void* arena::cut(bin& from, std::size_t thread, std::size_t object_bytes, picoseconds& clock) {
  const std::size_t run_bytes = rounded(object_bytes, slab_bytes);
  if (from.newest == nullptr || from.newest->allocation_sites.size() == run_bytes / object_bytes) {
    if (run_bytes > capacity - used_bytes()) return nullptr;
    from.newest = &runs_.emplace_back(run{start + used_bytes(), object_bytes, thread, {}});
    runs_by_slab_.insert(runs_by_slab_.end(), run_bytes / slab_bytes, from.newest);
  }
  clock += cost::page_fault * object_bytes / 4096;
  from.newest->allocation_sites.push_back(0);
  return reinterpret_cast<void*>(from.newest->first +
                                 (from.newest->allocation_sites.size() - 1) * object_bytes);
}

void* arena::allocate(std::size_t thread, std::size_t bytes, site allocation_site, picoseconds& clock) {
  if (bytes > capacity) return nullptr;
  const std::size_t object_bytes = rounded(std::max<std::size_t>(bytes, 1), step_at(bytes));
  bin& own = bin_of(thread, object_bytes);
  clock += cost::allocator + (own.cached.empty() ? cost::arena : 0);
  std::vector<void*>& spare = own.cached.empty() ? own.returned : own.cached;
  void* object = spare.empty() ? cut(own, thread, object_bytes, clock) : spare.back();
  if (!spare.empty()) spare.pop_back();
  if (object != nullptr) note_allocation_site(object, allocation_site);
  return object;
}

void arena::deallocate(std::size_t thread, void* object, picoseconds& clock) {
  const std::size_t object_bytes = size_of(object);
  std::vector<void*>& cached = bin_of(thread, object_bytes).cached;
  clock += cost::allocator;
  if (cached.size() == cached_objects) {
    const auto older = cached.begin() + cached_objects / 2;
    std::for_each(cached.begin(), older, [&](void* each) {
      bin_of(run_of(reinterpret_cast<std::uintptr_t>(each)).owner, object_bytes).returned.push_back(each);
      clock += cost::arena;
    });
    cached.erase(cached.begin(), older);
  }
  cached.push_back(object);
}

void arena::note_allocation_site(const void* object, site allocation_site) {
  const auto address = reinterpret_cast<std::uintptr_t>(object);
  run& home = run_of(address);
  home.allocation_sites[(address - home.first) / home.object_bytes] = allocation_site;
}

std::size_t arena::size_of(const void* object) const {
  return run_of(reinterpret_cast<std::uintptr_t>(object)).object_bytes;
}

spot arena::locate(std::uintptr_t address) const {
  if (address < start) return {0, static_cast<std::uint32_t>(address)};
  const run& home = run_of(address);
  const std::size_t index =
      std::min((address - home.first) / home.object_bytes, home.allocation_sites.size() - 1);
  return {home.allocation_sites[index],
          static_cast<std::uint32_t>(address - home.first - index * home.object_bytes)};
}

}  // namespace smr::detail::sim
