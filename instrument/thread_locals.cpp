#include "instrument/thread_locals.hpp"

#include <link.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <cstring>
#include <span>
#include <system_error>

#if defined(__x86_64__)
#include <asm/hwcap2.h>
#include <asm/prctl.h>
#endif

namespace smr::detail::instrument {
namespace {

std::byte* thread_register() {
  std::byte* pointer = nullptr;
#if defined(__x86_64__)
  asm volatile("mov %%fs:0, %0" : "=r"(pointer));
#elif defined(__aarch64__)
  asm volatile("mrs %0, tpidr_el0" : "=r"(pointer));
#else
  asm volatile("mr %0, 13" : "=r"(pointer));
#endif
  return pointer;
}

// The thread-local variables of the program itself, as opposed to its libraries.
struct segment {
  std::span<const std::byte> first_values;  // The rest are zero.
  std::size_t bytes = 0;
  std::ptrdiff_t offset = 0;  // from the thread pointer
};

const segment own_segment = [] {
  segment found;
  const auto look_at_program = [](dl_phdr_info* program, std::size_t /*size*/, void* result) {
    for (const auto& header : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
      if (header.p_type != PT_TLS) continue;
      *static_cast<segment*>(result) = {
          {reinterpret_cast<const std::byte*>(program->dlpi_addr + header.p_vaddr), header.p_filesz},
          header.p_memsz,
          static_cast<std::byte*>(program->dlpi_tls_data) - thread_register()};
    }
    return 1;
  };
  dl_iterate_phdr(look_at_program, &found);
  return found;
}();

sem_t lent;

void* lend(void* pointer) {
  *static_cast<std::byte**>(pointer) = thread_register();
  sem_post(&lent);
  // Not pause(), which would write to the thread's own data.
  for (;;) syscall(SYS_ppoll, nullptr, 0, nullptr, nullptr);
}

}  // namespace

thread_locals::thread_locals() : thread_pointer_(thread_register()) {}

void thread_locals::borrow_from_new_thread() {
  // The variables lie on the thread's stack, so a fixed address keeps them in place for a replay.
  static std::uintptr_t next_address = std::uintptr_t{1} << 37;
  const std::size_t bytes = (own_segment.bytes / 65536 + 4) * 65536;
  void* stack = mmap(reinterpret_cast<void*>(next_address), bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (stack == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "no memory for a thread");
  next_address += bytes;

  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstack(&attributes, stack, bytes);
  sigset_t all;
  sigset_t usual;
  sigfillset(&all);
  sem_init(&lent, 0, 0);
  pthread_sigmask(SIG_SETMASK, &all, &usual);
  pthread_t lender;
  const int error = pthread_create(&lender, &attributes, lend, &thread_pointer_);
  while (error == 0 && sem_wait(&lent) != 0) {
  }
  pthread_sigmask(SIG_SETMASK, &usual, nullptr);
  pthread_attr_destroy(&attributes);
  if (error != 0) throw std::system_error(error, std::generic_category(), "cannot start a thread");
}

void thread_locals::reset() const {
  if (own_segment.bytes == 0) return;
  std::byte* variables = thread_pointer_ + own_segment.offset;
  std::memset(variables, 0, own_segment.bytes);
  std::memcpy(variables, own_segment.first_values.data(), own_segment.first_values.size());
}

void thread_locals::activate() const {
#if defined(__x86_64__)
  static const bool has_instruction = (getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0;
  if (has_instruction) {
    asm volatile("wrfsbase %0" : : "r"(thread_pointer_) : "memory");
  } else {
    syscall(SYS_arch_prctl, ARCH_SET_FS, thread_pointer_);
  }
#elif defined(__aarch64__)
  asm volatile("msr tpidr_el0, %0" : : "r"(thread_pointer_) : "memory");
#else
  asm volatile("mr 13, %0" : : "r"(thread_pointer_) : "memory");
#endif
}

}  // namespace smr::detail::instrument
