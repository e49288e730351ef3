// Linux starts a signal handler with the default floating-point modes, and restores the thread's own when the
// handler returns. One that leaves by a jump has to do that itself.
#pragma once

#include <ucontext.h>

#include <csignal>
#include <cstdint>

namespace smr::detail {

// The kernel puts the two into one frame, the context first. A handler of the host's that calls ours may pass
// null instead, or whatever was in the registers.
inline bool are_from_the_kernel(const siginfo_t* info, const void* context) {
  const std::uintptr_t distance =
      reinterpret_cast<std::uintptr_t>(info) - reinterpret_cast<std::uintptr_t>(context);
  return context != nullptr && distance != 0 && distance < 8192;
}

// Takes a handler's arguments, and restores the rounding mode, flush-to-zero, and the masks and flags of
// exceptions. On AArch64 a handler inherits all of those.
inline void restore_float_modes(const siginfo_t* info, const void* context) {
  if (!are_from_the_kernel(info, context)) return;
  [[maybe_unused]] const mcontext_t& saved = static_cast<const ucontext_t*>(context)->uc_mcontext;
#if defined(__x86_64__)
  // Valgrind neither resets the modes nor saves them. A processor that saves them sets these bits.
  constexpr std::uint32_t usual_mask = 0xffbf;
  if (saved.fpregs == nullptr || (saved.fpregs->mxcr_mask & usual_mask) != usual_mask) return;
  constexpr std::uint32_t exception_flags = 0x3f;
  constexpr std::uint32_t all_registers_empty = 0xffff;
  const std::uint32_t x87_environment[7] = {saved.fpregs->cwd, saved.fpregs->swd & exception_flags,
                                            all_registers_empty};
  asm volatile("fldenv %0; ldmxcsr %1" : : "m"(x87_environment), "m"(saved.fpregs->mxcsr));
#elif defined(__powerpc64__)
  constexpr int fpscr = 32;
  asm volatile("mtfsf 255, %0" : : "f"(saved.fp_regs[fpscr]));
#endif
}

}  // namespace smr::detail
