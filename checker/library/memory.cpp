// During a schedule, all the memory that a pair asks for comes from the arena.
#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <new>

#include "checker/library/library.hpp"
#include "checker/machine/access.hpp"
#include "instrument/stand_in.hpp"

namespace smr::detail::check {

void* allocate(std::size_t bytes, std::size_t alignment) {
  if (arena.serving) {
    scheduler.enter_kernel("called the allocator");
    return arena.allocate(bytes, alignment, stage::object).start;
  }
  void* memory = alignment == 0 ? std::malloc(bytes) : std::aligned_alloc(alignment, bytes);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void deallocate(void* memory) {
  if (!memory_arena::holds(memory)) return std::free(memory);
  if (!arena.serving) return;
  scheduler.enter_kernel("called the allocator");
  delete_object(memory);
}

SMR_STAND_IN(void*, mmap, void* /*hint*/, std::size_t bytes, int /*rights*/, int flags) {
  if ((flags & (MAP_ANONYMOUS | MAP_FIXED)) != MAP_ANONYMOUS)
    fail(fault::misuse, "the checker cannot model mmap() of a file or at a fixed address; use new");
  void* memory = allocate(bytes, 4096);
  access_plain(memory, bytes, event_kind::wrote_field);
  return std::memset(memory, 0, bytes);
}
SMR_STAND_IN(int, munmap, void* memory) {
  deallocate(memory);
  return 0;
}

}  // namespace smr::detail::check

using smr::detail::check::allocate;
using smr::detail::check::deallocate;

// These are replaced for the whole program, since the C++ library allocates on the pair's behalf.
void* operator new(std::size_t bytes) { return allocate(bytes); }
void* operator new(std::size_t bytes, std::align_val_t to) {
  return allocate(bytes, static_cast<std::size_t>(to));
}
void operator delete(void* memory) noexcept { deallocate(memory); }
void operator delete(void* memory, std::size_t /*bytes*/) noexcept { deallocate(memory); }
void operator delete(void* memory, std::align_val_t /*to*/) noexcept { deallocate(memory); }
void operator delete(void* memory, std::size_t /*bytes*/, std::align_val_t /*to*/) noexcept {
  deallocate(memory);
}
