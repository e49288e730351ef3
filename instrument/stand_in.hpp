// How a simulated machine replaces a function of the C or C++ library, for the pair alone:
// tools/make/check.mk renames the pair's calls of every NAME for which there is an smr_checked_NAME.
#pragma once

// Starts a definition. For a C++ function, the name is the mangled one.
#define SMR_STAND_IN(result, name, ...)                        \
  result checked##name(__VA_ARGS__) asm("smr_checked_" #name); \
  result checked##name(__VA_ARGS__)
