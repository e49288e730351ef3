// What a pair gets in place of the library's memory, locks and clocks.
#include <sys/types.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <new>

#include "checker/library/stand_in.hpp"
#include "microbench/errors.hpp"
#include "simulator/calls.hpp"
#include "simulator/hooks.hpp"

namespace smr::detail::sim {
namespace {

[[gnu::always_inline]] inline void* allocate(std::size_t bytes, std::size_t alignment = 16) {
  bytes = (bytes + alignment - 1) / alignment * alignment;
  if (the_machine == nullptr) return std::aligned_alloc(alignment, bytes);
  thread& self = the_machine->self();
  picoseconds unused = 0;
  return the_machine->memory.allocate(self.id, bytes, caller(), self.id != 0 ? self.clock : unused);
}

void* or_throw(void* memory) { return memory != nullptr ? memory : throw std::bad_alloc(); }

void deallocate(void* memory) {
  if (!arena::holds(memory)) return std::free(memory);
  thread& self = the_machine->self();
  picoseconds unused = 0;
  the_machine->memory.deallocate(self.id, memory, self.id != 0 ? self.clock : unused);
}

// Each kind of lock is its first word: -1 while it is held alone, or else the number of readers.
[[gnu::always_inline]] inline int try_lock(int* word, bool shared = false) {
  announce(word, deed::update);
  if (shared ? *word < 0 : *word != 0) return EBUSY;
  *word += shared ? 1 : -1;
  return 0;
}

[[gnu::always_inline]] inline int lock(int* word, bool shared = false) {
  while (try_lock(word, shared) != 0) {
    do {
      yield();
      announce(word, deed::read);
    } while (shared ? *word < 0 : *word != 0);
  }
  return 0;
}

[[gnu::always_inline]] inline int unlock(int* word) {
  announce(word, deed::update);
  *word += *word < 0 ? 1 : -1;
  return 0;
}

std::uint64_t clock_ns() { return the_machine != nullptr ? the_machine->self().clock / ns : 0; }

int sleep_for(std::uint64_t duration_ns) {
  for (const std::uint64_t until = clock_ns() + duration_ns;
       the_machine->running() != nullptr && clock_ns() < until;)
    yield();
  return 0;
}

[[noreturn]] void refuse(const char* what) {
  bench::say(std::string("the simulator has no model of ") + what);
  std::_Exit(bench::exit_usage);
}

}  // namespace

void* allocate_node(std::size_t bytes) { return allocate(bytes); }
void deallocate_node(void* node) { deallocate(node); }
void note_node(const void* node) { the_machine->memory.note_maker(node, caller()); }

// NOLINTBEGIN(bugprone-reserved-identifier)
SMR_STAND_IN(void*, _Znwm, std::size_t bytes) { return or_throw(allocate(bytes)); }
SMR_STAND_IN(void*, _Znam, std::size_t bytes) { return or_throw(allocate(bytes)); }
SMR_STAND_IN(void*, _ZnwmRKSt9nothrow_t, std::size_t bytes) { return allocate(bytes); }
SMR_STAND_IN(void*, _ZnamRKSt9nothrow_t, std::size_t bytes) { return allocate(bytes); }
SMR_STAND_IN(void*, _ZnwmSt11align_val_t, std::size_t bytes, std::size_t to) {
  return or_throw(allocate(bytes, to));
}
SMR_STAND_IN(void*, _ZnamSt11align_val_t, std::size_t bytes, std::size_t to) {
  return or_throw(allocate(bytes, to));
}
SMR_STAND_IN(void*, malloc, std::size_t bytes) { return allocate(bytes); }
SMR_STAND_IN(void*, aligned_alloc, std::size_t to, std::size_t bytes) { return allocate(bytes, to); }
SMR_STAND_IN(void, free, void* memory) { deallocate(memory); }

SMR_STAND_IN(void*, calloc, std::size_t count, std::size_t each) {
  void* memory = allocate(count * each);
  return memory != nullptr ? std::memset(memory, 0, count * each) : nullptr;
}

SMR_STAND_IN(void*, realloc, void* old, std::size_t bytes) {
  if (old != nullptr && !arena::holds(old)) return std::realloc(old, bytes);
  void* fresh = allocate(bytes);
  if (old == nullptr || fresh == nullptr) return fresh;
  std::memcpy(fresh, old, std::min(bytes, the_machine->memory.size_of(old)));
  deallocate(old);
  return fresh;
}

#define SMR_FILL(name)                                                \
  SMR_STAND_IN(void*, name, void* to, int value, std::size_t bytes) { \
    announce(to, bytes, deed::write);                                 \
    return std::memset(to, value, bytes);                             \
  }

#define SMR_COPY(name)                                                       \
  SMR_STAND_IN(void*, name, void* to, const void* from, std::size_t bytes) { \
    announce(from, bytes, deed::read);                                       \
    announce(to, bytes, deed::write);                                        \
    return std::memmove(to, from, bytes);                                    \
  }

SMR_FILL(memset)
SMR_COPY(memcpy)
SMR_COPY(memmove)
// clang's instrumentation calls them by these names.
// NOLINTBEGIN(bugprone-reserved-identifier)
SMR_FILL(__tsan_memset)
SMR_COPY(__tsan_memcpy)
SMR_COPY(__tsan_memmove)
// NOLINTEND(bugprone-reserved-identifier)

SMR_STAND_IN(int, pthread_mutex_lock, int* word) { return lock(word); }
SMR_STAND_IN(int, pthread_mutex_trylock, int* word) { return try_lock(word); }
SMR_STAND_IN(int, pthread_mutex_unlock, int* word) { return unlock(word); }
SMR_STAND_IN(int, pthread_rwlock_wrlock, int* word) { return lock(word); }
SMR_STAND_IN(int, pthread_rwlock_rdlock, int* word) { return lock(word, true); }
SMR_STAND_IN(int, pthread_rwlock_trywrlock, int* word) { return try_lock(word); }
SMR_STAND_IN(int, pthread_rwlock_tryrdlock, int* word) { return try_lock(word, true); }
SMR_STAND_IN(int, pthread_rwlock_unlock, int* word) { return unlock(word); }
SMR_STAND_IN(int, pthread_spin_init, int* word) { return *word = 0; }
SMR_STAND_IN(int, pthread_spin_lock, int* word) { return lock(word); }
SMR_STAND_IN(int, pthread_spin_trylock, int* word) { return try_lock(word); }
SMR_STAND_IN(int, pthread_spin_unlock, int* word) { return unlock(word); }

// The guard of a function's static: its first byte says that it is made, and its second half is a lock.
SMR_STAND_IN(int, __cxa_guard_acquire, int* guard) {
  lock(guard + 1);
  return *guard == 0 ? 1 : unlock(guard + 1);
}
SMR_STAND_IN(void, __cxa_guard_abort, int* guard) { unlock(guard + 1); }
SMR_STAND_IN(void, __cxa_guard_release, int* guard) {
  *reinterpret_cast<char*>(guard) = 1;
  unlock(guard + 1);
}

SMR_STAND_IN(int, sched_yield) { return yield(), 0; }
SMR_STAND_IN(int, sched_getcpu) { return static_cast<int>(the_machine->self().core); }
SMR_STAND_IN(int, usleep, useconds_t duration) { return sleep_for(duration * std::uint64_t{1000}); }
SMR_STAND_IN(int, nanosleep, const timespec* duration) {
  return sleep_for(static_cast<std::uint64_t>(duration->tv_sec * 1'000'000'000 + duration->tv_nsec));
}
SMR_STAND_IN(std::uint64_t, _ZNSt6chrono3_V212steady_clock3nowEv) { return clock_ns(); }
SMR_STAND_IN(std::uint64_t, _ZNSt6chrono3_V212system_clock3nowEv) { return clock_ns(); }
SMR_STAND_IN(int, clock_gettime, clockid_t /*clock*/, timespec* time) {
  *time = {static_cast<time_t>(clock_ns() / 1'000'000'000), static_cast<long>(clock_ns() % 1'000'000'000)};
  return 0;
}

// These would put the one real thread to sleep, or start a second.
SMR_STAND_IN(void, pthread_create) { refuse("a background thread"); }
SMR_STAND_IN(void, _ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE) {
  refuse("a background thread");
}
SMR_STAND_IN(void, pthread_cond_wait) { refuse("a condition variable"); }
SMR_STAND_IN(void, pthread_cond_clockwait) { refuse("a condition variable"); }
SMR_STAND_IN(void, _ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE) {
  refuse("a condition variable");
}
SMR_STAND_IN(void, sem_wait) { refuse("a semaphore"); }
// NOLINTEND(bugprone-reserved-identifier)

}  // namespace smr::detail::sim

// Whatever the pair has allocated may be freed by the library, or by the driver.
// NOLINTBEGIN(misc-new-delete-overloads)
void operator delete(void* memory) noexcept { smr::detail::sim::deallocate(memory); }
void operator delete(void* memory, std::size_t /*bytes*/) noexcept { smr::detail::sim::deallocate(memory); }
void operator delete(void* memory, std::align_val_t /*to*/) noexcept { smr::detail::sim::deallocate(memory); }
// NOLINTEND(misc-new-delete-overloads)
