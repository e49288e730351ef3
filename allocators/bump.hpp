// A bump allocator (Brown: "Reclaiming Memory for Lock-Free Data Structures: There has to be a Better Way",
// section 7).
//
// Each thread cuts its nodes, one after the other, from memory of its own, and freeing does nothing. That
// takes the allocator out of a comparison. Only the pool policy reuses a node.
//
// Differs from the paper:  a thread's region is as large as reserve() was told, and not simply huge. Without
//   one, or beyond it, memory is mapped in growing chunks, and a node's first use may take a page fault.
//   A region asks for transparent huge pages. On small pages, a scheme that never reuses a node runs up to a
//   sixth slower, by an amount that depends on how fragmented the kernel's free memory happens to be.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <utility>

namespace smr {

class bump {
 public:
  bump() = default;
  bump(const bump&) = delete;
  bump& operator=(const bump&) = delete;
  ~bump() {
    while (newest_ != nullptr) {
      chunk* last = std::exchange(newest_, newest_->older);
      munmap(last->mapping.data(), last->mapping.size());
    }
  }

  void* allocate(std::size_t bytes) {
    // The next address is a multiple of 8, and has to be one of 16 if the size is.
    const std::uintptr_t node = next_ + (next_ & ~bytes & 8);
    if (node + bytes > end_) [[unlikely]]
      return allocate_in_new_chunk(bytes);
    next_ = node + bytes;
    return reinterpret_cast<void*>(node);
  }
  void deallocate(void* /*node*/, std::size_t /*bytes*/) {}

  // The next nodes come from a region of this size whose pages are resident, if there is room for one.
  void reserve(std::size_t bytes) {
    const auto page_bytes = static_cast<std::size_t>(getpagesize());
    const std::size_t size = sizeof(chunk) + bytes;
    std::byte* region = bytes != 0 ? map(size + huge_page_bytes) : nullptr;
    if (region == nullptr) return;
    // Only the aligned part of the mapping is touched, so the rest never becomes resident.
    std::byte* start = region + (-reinterpret_cast<std::uintptr_t>(region) & (huge_page_bytes - 1));
    madvise(start, size, MADV_HUGEPAGE);  // If the kernel refuses, small pages serve.
    for (std::size_t offset = 0; offset < size; offset += page_bytes) start[offset] = std::byte{};
    open_chunk(start, size, {region, size + huge_page_bytes});
    reserved_ = newest_;
  }
  // How far the pointer has moved, which is the paper's measure of memory.
  [[nodiscard]] std::size_t used_bytes() const {
    return newest_ != nullptr ? used_before_ + next_ - reinterpret_cast<std::uintptr_t>(newest_ + 1) : 0;
  }
  [[nodiscard]] std::size_t spare_bytes() const { return newest_ == reserved_ ? end_ - next_ : 0; }

  static std::string version() { return "3"; }
  static constexpr std::array<const char*, 0> variables{};
  // There is no library for another to replace.
  static bool serves_nodes() { return true; }

 private:
  // A whole cache line, so that the nodes start on one.
  struct alignas(64) chunk {
    chunk* older;
    std::span<std::byte> mapping;
  };

  // The first chunk holds the largest node.
  static constexpr std::size_t first_bytes = std::size_t{1} << 20;
  static constexpr std::size_t most_bytes = std::size_t{64} << 20;
  static constexpr std::size_t huge_page_bytes = std::size_t{2} << 20;

  static std::byte* map(std::size_t size) {
    void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory != MAP_FAILED ? static_cast<std::byte*>(memory) : nullptr;
  }

  void open_chunk(std::byte* start, std::size_t size, std::span<std::byte> mapping) {
    used_before_ = used_bytes();
    newest_ = ::new (start) chunk{newest_, mapping};
    next_ = reinterpret_cast<std::uintptr_t>(newest_ + 1);
    end_ = reinterpret_cast<std::uintptr_t>(start + size);
  }

  [[gnu::noinline]] void* allocate_in_new_chunk(std::size_t bytes) {
    const std::size_t doubled = newest_ != nullptr ? 2 * newest_->mapping.size() : 0;
    const std::size_t size = std::clamp(doubled, first_bytes, most_bytes);
    std::byte* memory = map(size);
    if (memory == nullptr) return nullptr;
    open_chunk(memory, size, {memory, size});
    next_ += bytes;
    return newest_ + 1;
  }

  std::uintptr_t next_ = 0;
  std::uintptr_t end_ = 0;
  chunk* newest_ = nullptr;
  const chunk* reserved_ = nullptr;
  std::size_t used_before_ = 0;  // of the older chunks
};

}  // namespace smr
