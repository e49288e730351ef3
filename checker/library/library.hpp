// What the checker's stand-ins for the C and C++ libraries have in common.
#pragma once

#include <cstddef>
#include <cstdint>
#include <ctime>

namespace smr::detail::check {

// During a schedule, the memory comes from the arena. An alignment of 0 means that of malloc.
void* allocate(std::size_t bytes, std::size_t alignment = 0);
void deallocate(void* memory);

// The pair's clock follows the steps of the schedule, and leaps ahead when a thread sleeps. A sleep is one
// turn of waiting, after which the time has come.
std::uint64_t clock_ns();
void sleep_for(std::uint64_t duration_ns);
void sleep_until(const timespec& time);

[[noreturn]] void refuse_background_thread();

}  // namespace smr::detail::check
