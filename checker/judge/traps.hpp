// Inline assembly, intrinsics and compiled libraries go straight to the processor, past the simulated
// machine. Breakpoints in the pair's code catch the uses of them that matter. It works only on x86-64.
#pragma once

namespace smr::detail::check {

// Puts a breakpoint on each instruction that synchronizes, or whose result a replay would not repeat. The
// compiler has made calls of all its own atomics, so these can only be the author's. If the pair has
// restartable sequences, it also puts one on each call of a library that might enter the kernel.
void set_traps();

// For the handler of SIGTRAP, with its `context`. It ends the schedule with a finding, or lets a call go on.
// Returns false if the trap is not ours.
bool handle_trap(void* context);

}  // namespace smr::detail::check
