// Critical sections that Linux abandons: restartable sequences (rseq). Schemes use `restart_port` in
// common/restart.hpp instead.
//
// While a thread's `rseq_cs` names a range of code, the kernel sends the thread to an abort address whenever
// it is preempted or signalled in that range, or another calls restart_sections(). Outside the range it would
// silently clear `rseq_cs`, and a compiler is free to put parts of a search anywhere. So our range is all the
// code of the process, and the abort address, which may not be in it, is on a page below the lowest module.
#pragma once

#include <sys/auxv.h>
#include <sys/mman.h>
#include <cerrno>

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <string_view>

#include "common/host/modules.hpp"
#include "common/platform/atomic.hpp"
#include "common/platform/checkpoint.hpp"
#include "common/platform/section_probe.hpp"

// The runtime of the other sanitizers takes locks at ordinary accesses, and must not be abandoned.
#if __has_include(<sys/rseq.h>) && (defined(__x86_64__) || defined(__aarch64__)) && \
    !defined(SMR_OTHER_SANITIZER)
#include <sys/rseq.h>
#define SMR_SECTIONS 1
#endif

namespace smr::detail {

// A thread is inside a section from storing `inside` in `*word` until it stores 0, and makes no system call
// meanwhile. If the section is abandoned, the word is cleared and the thread jumps to `*resume`.
struct thread_section {
  atomic<std::uint64_t>* word = nullptr;  // null if the thread can have none
  std::uint64_t inside = 0;
  checkpoint* resume = nullptr;
};

#if defined(SMR_SECTIONS)

// We use the C library's registration and never make our own, since a thread can have only one.
inline rseq& rseq_area() {
  return *reinterpret_cast<rseq*>(static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset);
}
inline atomic<std::uint64_t>& section_word() {
  void* word = &rseq_area().rseq_cs;
  return *static_cast<atomic<std::uint64_t>*>(word);
}

struct abort_page {
  static constexpr std::uint64_t lowest = 0x10000;
  static constexpr std::uint64_t highest = 0x200000;  // where linkers start to put programs

  rseq_cs section;
  std::uint32_t padding = 0;
  std::uint32_t signature = RSEQ_SIG;
#if defined(__x86_64__)
  // add $-128, %rsp (past the red zone); and $-16, %rsp; cld; call *on_abort(%rip)
  unsigned char code[16] = {0x48, 0x83, 0xc4, 0x80, 0x48, 0x83, 0xe4, 0xf0,
                            0xfc, 0xff, 0x15, 1,    0,    0,    0,    0xcc};
#else
  // ldr x16, on_abort; br x16
  unsigned char code[8] = {0x50, 0, 0, 0x58, 0, 0x02, 0x1f, 0xd6};
#endif
  void (*on_abort)() = [] { own_checkpoint().jump(); };
  // It is called through the page, so that it comes from the same module as `on_abort`.
  checkpoint& (*checkpoint_of_thread)() = own_checkpoint;

  static checkpoint& own_checkpoint() {
    static thread_local checkpoint resume{};
    return resume;
  }
};

// Null if no page is free below every module.
[[gnu::cold]] inline void* map_lowest_page(std::size_t bytes) {
  std::uint64_t limit = abort_page::highest;
  search_segments([&](const dl_phdr_info& /*module*/, const auto& segment, std::uintptr_t start) {
    if (segment.p_type == PT_LOAD && start < limit) limit = start;
    return false;
  });
  for (std::uint64_t address = abort_page::lowest; address + bytes <= limit; address += bytes) {
    void* wanted = reinterpret_cast<void*>(address);
    void* page =
        mmap(wanted, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (page == wanted) return page;
    if (page != MAP_FAILED) munmap(page, bytes);
  }
  return nullptr;
}

// To pass a breakpoint, gdb runs a copy of the instruction elsewhere and then shifts the program counter
// back. It shifts an abort address too, which sends the thread astray.
[[gnu::cold]] inline bool is_traced() {
  std::FILE* status = std::fopen("/proc/self/status", "re");
  if (status == nullptr) return false;
  constexpr std::string_view label = "TracerPid:\t";
  bool traced = false;
  for (char line[256]; std::fgets(line, sizeof line, status) != nullptr;) {
    if (std::string_view(line).starts_with(label)) traced = line[label.size()] != '0';
  }
  std::fclose(status);
  return traced;
}

// The host may have undone the registration of a thread.
inline bool this_thread_is_registered() {
  return static_cast<std::int32_t>(speculative_read(rseq_area().cpu_id)) >= 0;
}

inline thread_section section_on(const abort_page* page) {
  if (page == nullptr || !this_thread_is_registered()) return {};
  return {&section_word(), reinterpret_cast<std::uint64_t>(&page->section), &page->checkpoint_of_thread()};
}

inline bool try_restarting_sections() {
  return syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ, 0, 0) == 0;
}

[[gnu::cold]] inline const abort_page* make_abort_page() {
  if (is_traced()) return nullptr;
  if (__rseq_size == 0 || syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ, 0, 0) != 0)
    return nullptr;
  const auto bytes = static_cast<std::size_t>(getpagesize());
  void* memory = map_lowest_page(bytes);
  if (memory == nullptr) return nullptr;
  auto* page = new (memory) abort_page{};
  // The kernel kills a thread whose range reaches the end of user space. The first stack is just below that.
  const std::uint64_t end = std::bit_ceil(getauxval(AT_RANDOM)) - bytes - 1;
  page->section.start_ip = reinterpret_cast<std::uint64_t>(page) + bytes;
  page->section.post_commit_offset = end - page->section.start_ip;
  page->section.abort_ip = reinterpret_cast<std::uint64_t>(page->code);
  __builtin___clear_cache(static_cast<char*>(memory), static_cast<char*>(memory) + bytes);
  keep_loaded(reinterpret_cast<std::uintptr_t>(page->on_abort));
  section_probe probe([page] { return section_on(page); });
  if (mprotect(memory, bytes, PROT_READ | PROT_EXEC) == 0 &&
      probe.broadcasts_abandon_sections(try_restarting_sections))
    return page;
  munmap(memory, bytes);
  return nullptr;
}

inline const abort_page* the_abort_page() {
  static const abort_page* const page = make_abort_page();
  return page;
}

// False before Linux 5.10 or glibc 2.35, under a debugger, Valgrind or QEMU's user mode, where a policy
// denies one of the steps, and where the kernel fails the probe.
inline bool sections_available() { return the_abort_page() != nullptr; }

inline thread_section this_thread_section() { return section_on(the_abort_page()); }

// A membarrier(), after which no other thread runs another instruction of a section that it had entered.
inline void restart_sections() {
  if (!try_restarting_sections()) stop_after_failed_call("membarrier", errno);
}

// The abort page of the section that this thread is in, whichever module made it. It is null outside any
// section, and in a sequence of the host program.
inline const abort_page* current_abort_page() {
  const std::uint64_t inside = section_word().load(std::memory_order_relaxed);
  return inside < abort_page::highest ? reinterpret_cast<const abort_page*>(inside) : nullptr;
}

inline void leave_section() {
  section_word().store(0, std::memory_order_relaxed);
  compiler_fence();
}

// For code that is about to make a system call: if the thread is in a section of ours, this abandons it.
[[gnu::noinline]] inline void abandon_section() {
  if (const abort_page* page = current_abort_page()) {
    leave_section();
    page->on_abort();
  }
}

// A thread has one section and one checkpoint, and a restart would abandon the inner operation half done.
[[gnu::cold, gnu::noinline]] inline void refuse_operation_in_section() {
  if (current_abort_page() == nullptr) return;
  leave_section();
  stop_program("an operation was nested inside a search that runs in a restartable sequence");
}

// Call this before the checkpoint is set.
[[gnu::always_inline]] inline void check_before_section(const thread_section& next) {
  if (next.word->load(std::memory_order_relaxed) != 0) [[unlikely]]
    refuse_operation_in_section();
}

// For builds with AddressSanitizer, at both ends of a section: whether the kernel still watches it.
inline void check_inside_section(const thread_section& entered) {
  if (entered.word != &section_word()) return;
  const bool is_intact = section_word().load(std::memory_order_relaxed) == entered.inside;
  if (is_intact && this_thread_is_registered()) return;
  leave_section();
  stop_program(is_intact ? "the program has unregistered rseq in a thread whose searches rely on it"
                         : "a search has run a restartable sequence of its own, and so lost its protection");
}

#if defined(SMR_ADDRESS_SANITIZER)
// Leaves the section before AddressSanitizer reports an error, since the first system call of the report
// would abandon it. If the host program defines this function too, its definition wins.
extern "C" [[gnu::weak, gnu::no_sanitize_address]] void __asan_on_error() { rseq_area().rseq_cs = 0; }
#endif

#else

inline bool sections_available() { return false; }
inline thread_section this_thread_section() { return {}; }
inline void restart_sections() { stop_program("this build has no restartable sequences"); }
inline void abandon_section() {}
inline void refuse_operation_in_section() {}
inline void check_before_section(const thread_section& /*next*/) {}
inline void check_inside_section(const thread_section& /*entered*/) {}

#endif

}  // namespace smr::detail
