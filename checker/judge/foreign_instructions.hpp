// Inline assembly and intrinsics go straight to the processor, past the simulated machine.
#pragma once

#include <string_view>

namespace smr::detail::check {

// Puts a breakpoint on each instruction of the pair that synchronizes, or whose result a replay would not
// repeat. The compiler has made calls of all its own atomics, so these can only be the author's. Only on
// x86-64.
void trap_foreign_instructions();

// For the handler of SIGTRAP, with its `context`: what to tell the author, or nothing if the trap is not
// ours.
std::string_view refusal_at(const void* context);

}  // namespace smr::detail::check
