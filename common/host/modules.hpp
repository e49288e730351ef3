// The program and its shared libraries, each of which may hold its own copy of these headers.
//
// Symbols cannot join those copies: hidden visibility, version scripts and RTLD_LOCAL all keep them apart. So
// each module carries an ELF note that points to some zeroed memory, and all use that of the first to have
// been loaded.
#pragma once

#include <dlfcn.h>
#include <link.h>

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <span>

#include "common/platform/stop.hpp"

// The note's type, 1, stands for the layout of process_state, which may grow only at its end.
asm(R"(
  .comm smr_process_memory, 2048, 64
  .hidden smr_process_memory
  .pushsection .note.smrbench, "a", %note
  .balign 4
  .long 4, 4, 1
  .asciz "SMR"
  .long smr_process_memory - .
  .popsection
)");

namespace smr::detail {

inline constexpr std::size_t process_memory_bytes = 2048;

// Calls `found(module, segment, start)` on every segment, in the order of loading, until it returns true.
template <class Found>
void search_segments(Found found) {
  const auto visit = [](dl_phdr_info* module, std::size_t /*size*/, void* argument) {
    for (const auto& segment : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
      if ((*static_cast<Found*>(argument))(*module, segment, module->dlpi_addr + segment.p_vaddr)) return 1;
    }
    return 0;
  };
  dl_iterate_phdr(visit, &found);
}

// Weak, so that nobody has to link libdl. A program without it unloads nothing.
[[gnu::weakref("dlsym")]] static void* weak_dlsym(void* scope, const char* name) noexcept;

// Makes dlclose() leave in place the module that contains `address`.
[[gnu::cold]] inline void keep_loaded(std::uintptr_t address) {
  const char* file = "";  // which is also the name of the program itself
  search_segments([&](const dl_phdr_info& module, const auto& segment, std::uintptr_t start) {
    if (segment.p_type != PT_LOAD || address - start >= segment.p_memsz) return false;
    file = module.dlpi_name;
    return true;
  });
  if (*file == '\0' || weak_dlsym == nullptr) return;
  // dlopen is looked up at run time, because naming it draws a warning from every static link.
  if (auto* open = reinterpret_cast<decltype(&dlopen)>(weak_dlsym(RTLD_DEFAULT, "dlopen")))
    open(file, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

// The same address in every module, valid for as long as the process lives.
[[gnu::cold]] inline void* find_process_memory() {
  struct note {
    std::uint32_t name_bytes, content_bytes, type;
    char name[4];
    std::int32_t distance;
  };
  static constexpr note ours{4, 4, 1, "SMR", 0};
  std::uintptr_t memory = 0;
  search_segments([&](const dl_phdr_info& /*module*/, const auto& segment, std::uintptr_t start) {
    if (segment.p_type != PT_NOTE) return false;
    const std::uintptr_t slack = segment.p_align == 8 ? 7 : 3;
    for (std::uintptr_t at = start; at + sizeof(note) <= start + segment.p_memsz;) {
      const auto* each = reinterpret_cast<const note*>(at);
      if (std::memcmp(each, &ours, offsetof(note, distance)) == 0) {
        memory = at + offsetof(note, distance) + static_cast<std::uintptr_t>(std::intptr_t{each->distance});
        return true;
      }
      at = (at + offsetof(note, name) + each->name_bytes + slack) & ~slack;
      at = (at + each->content_bytes + slack) & ~slack;
    }
    return false;
  });
  if (memory == 0) stop_program("the linker has dropped the section .note.smrbench");
  keep_loaded(memory);
  return reinterpret_cast<void*>(memory);
}

}  // namespace smr::detail
