// Comes ahead of everything else in a pair. g++ expands a copy of a constant size after it has added its
// hooks, so nothing would see that copy. These make each one a call, and tools/make/check.mk does so for
// memcpy(), memmove() and memset() themselves. clang makes calls of them on its own.
#pragma once

#if !defined(__clang__)
extern "C" {
void* smr_memcpy(void* to, const void* from, decltype(sizeof 0) bytes) noexcept asm("memcpy");
void* smr_memmove(void* to, const void* from, decltype(sizeof 0) bytes) noexcept asm("memmove");
void* smr_memset(void* to, int value, decltype(sizeof 0) bytes) noexcept asm("memset");
}

#define __builtin_memcpy smr_memcpy
#define __builtin_memmove smr_memmove
#define __builtin_memset smr_memset
#endif
