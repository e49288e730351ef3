// What a pair gets in place of the C and C++ libraries' memory, clocks and threads. Like hooks.cpp, this file
// is compiled once for each simulated machine. Locks are left to the machines, which model them differently.
#include <sys/time.h>
#include <cerrno>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <ctime>

#include "instrument/stand_in.hpp"

namespace smr::detail::instrument {
namespace {

constexpr std::uint64_t microsecond = 1'000;
constexpr std::uint64_t second = 1'000'000'000;

[[gnu::always_inline]] inline void* fill(void* to, int value, std::size_t bytes) {
  machine::write_range(to, bytes);
  return std::memset(to, value, bytes);
}

[[gnu::always_inline]] inline void* copy(void* to, const void* from, std::size_t bytes) {
  machine::read_range(from, bytes);
  machine::write_range(to, bytes);
  return std::memmove(to, from, bytes);
}

}  // namespace

SMR_STAND_IN(void*, malloc, std::size_t bytes) { return machine::allocate(bytes); }
SMR_STAND_IN(void*, aligned_alloc, std::size_t to, std::size_t bytes) { return machine::allocate(bytes, to); }
SMR_STAND_IN(void*, memalign, std::size_t to, std::size_t bytes) { return machine::allocate(bytes, to); }
SMR_STAND_IN(int, posix_memalign, void** memory, std::size_t to, std::size_t bytes) {
  *memory = machine::allocate(bytes, to);
  return *memory != nullptr ? 0 : ENOMEM;
}
SMR_STAND_IN(void*, calloc, std::size_t count, std::size_t each) {
  void* memory = machine::allocate(count * each);
  return memory != nullptr ? fill(memory, 0, count * each) : nullptr;
}
SMR_STAND_IN(void*, realloc, void* old, std::size_t bytes) {
  if (old != nullptr && !machine::owns(old)) return std::realloc(old, bytes);
  void* fresh = machine::allocate(bytes);
  if (old == nullptr || fresh == nullptr) return fresh;
  copy(fresh, old, std::min(bytes, machine::size_of(old)));
  machine::deallocate(old);
  return fresh;
}
SMR_STAND_IN(void, free, void* memory) { machine::deallocate(memory); }

// g++ calls these three by their own names, and clang by those with a prefix.
#define SMR_BYTE_FUNCTIONS(prefix)                                                      \
  SMR_STAND_IN(void*, prefix##memset, void* to, int value, std::size_t bytes) {         \
    return fill(to, value, bytes);                                                      \
  }                                                                                     \
  SMR_STAND_IN(void*, prefix##memcpy, void* to, const void* from, std::size_t bytes) {  \
    return copy(to, from, bytes);                                                       \
  }                                                                                     \
  SMR_STAND_IN(void*, prefix##memmove, void* to, const void* from, std::size_t bytes) { \
    return copy(to, from, bytes);                                                       \
  }

SMR_BYTE_FUNCTIONS()
SMR_BYTE_FUNCTIONS(__tsan_)  // NOLINT(bugprone-reserved-identifier)

// A comparison may read all of its bytes, but a function on strings reads only as far as it has to.
SMR_STAND_IN(int, memcmp, const void* one, const void* other, std::size_t bytes) {
  machine::read_range(one, bytes);
  machine::read_range(other, bytes);
  return std::memcmp(one, other, bytes);
}
SMR_STAND_IN(int, bcmp, const void* one, const void* other, std::size_t bytes) {
  return checkedmemcmp(one, other, bytes);
}
SMR_STAND_IN(std::size_t, strlen, const char* text) {
  machine::read_range(text, std::strlen(text) + 1);
  return std::strlen(text);
}
SMR_STAND_IN(int, strncmp, const char* one, const char* other, std::size_t most) {
  return checkedmemcmp(one, other, std::min({strnlen(one, most) + 1, strnlen(other, most) + 1, most}));
}
SMR_STAND_IN(int, strcmp, const char* one, const char* other) {
  return checkedstrncmp(one, other, PTRDIFF_MAX);
}

// The first two are the clocks of std::chrono.
SMR_STAND_IN(std::uint64_t, _ZNSt6chrono3_V212steady_clock3nowEv) { return machine::clock_ns(); }
SMR_STAND_IN(std::uint64_t, _ZNSt6chrono3_V212system_clock3nowEv) { return machine::clock_ns(); }
SMR_STAND_IN(int, clock_gettime, clockid_t /*clock*/, timespec* time) {
  const std::uint64_t now = machine::clock_ns();
  *time = {static_cast<time_t>(now / second), static_cast<long>(now % second)};
  return 0;
}
SMR_STAND_IN(int, gettimeofday, timeval* time) {
  const std::uint64_t now = machine::clock_ns();
  *time = {static_cast<time_t>(now / second), static_cast<long>(now % second / microsecond)};
  return 0;
}
SMR_STAND_IN(time_t, time, time_t* also_here) {
  const auto now = static_cast<time_t>(machine::clock_ns() / second);
  if (also_here != nullptr) *also_here = now;
  return now;
}

SMR_STAND_IN(int, sched_yield) { return machine::yield(), 0; }
SMR_STAND_IN(int, usleep, unsigned duration) { return machine::sleep_for(duration * microsecond), 0; }
SMR_STAND_IN(int, sleep, unsigned duration) { return machine::sleep_for(duration * second), 0; }
SMR_STAND_IN(int, nanosleep, const timespec* duration) {
  machine::sleep_for(static_cast<std::uint64_t>(duration->tv_sec) * second +
                     static_cast<std::uint64_t>(duration->tv_nsec));
  return 0;
}

// The second of these starts std::thread, std::jthread and std::async.
SMR_STAND_IN(void, pthread_create) { machine::refuse_background_thread(); }
SMR_STAND_IN(void, _ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE) {
  machine::refuse_background_thread();
}

}  // namespace smr::detail::instrument
