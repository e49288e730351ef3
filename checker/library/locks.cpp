// The locks of POSIX, and so those of C++, as loops on the simulated machine. Each keeps its state in the
// first word of the library's type, where zero means free.
#include <pthread.h>
#include <semaphore.h>

#include <cerrno>
#include <cstdint>
#include <mutex>

#include "checker/library/library.hpp"
#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"
#include "instrument/stand_in.hpp"

namespace smr::detail::check {
namespace {

// A lock's word counts its readers, or has this bit and its owner.
constexpr std::uint32_t exclusive = 1U << 31;

std::uint32_t held_by_self() { return exclusive | scheduler.self().id; }
std::uint32_t peek(const void* word) { return static_cast<std::uint32_t>(load(word, 4, order::relaxed)); }
bool acquire_if(void* word, std::uint32_t expected, std::uint32_t desired) {
  return compare_exchange(word, 4, expected, desired, order::acquire, order::relaxed) == expected;
}

bool try_lock(void* word) { return acquire_if(word, 0, held_by_self()); }

bool try_lock_shared(void* word) {
  for (std::uint32_t readers = peek(word); readers < exclusive; readers = peek(word)) {
    if (acquire_if(word, readers, readers + 1)) return true;
  }
  return false;
}

int unlock(void* word) {
  const std::uint32_t state = peek(word);
  if (state == 0 || (state >= exclusive && state != held_by_self()))
    fail(fault::misuse, "a lock was released by a thread that does not hold it");
  update(word, 4, change::add, -std::uint64_t{state >= exclusive ? state : 1}, order::release);
  return 0;
}

bool try_lock_mutex(void* word) {
  auto& mutex = static_cast<pthread_mutex_t*>(word)->__data;
  const bool again = (mutex.__kind & 3) == PTHREAD_MUTEX_RECURSIVE && peek(word) == held_by_self();
  if (!again && !try_lock(word)) return false;
  ++mutex.__count;
  return true;
}

int unlock_mutex(pthread_mutex_t* mutex) {
  return peek(mutex) == held_by_self() && --mutex->__data.__count != 0 ? 0 : unlock(mutex);
}

bool try_decrement(void* word) {
  for (std::uint32_t count = peek(word); count != 0; count = peek(word)) {
    if (acquire_if(word, count, count - 1)) return true;
  }
  return false;
}

using attempt_function = bool (*)(void* word);

int try_once(attempt_function tries, void* word) { return tries(word) ? 0 : EBUSY; }

int retry_until_done(attempt_function tries, void* word) {
  while (!tries(word)) wait();
  return 0;
}

int retry_until(const timespec* deadline, attempt_function tries, void* word) {
  if (tries(word)) return 0;
  sleep_until(*deadline);
  return tries(word) ? 0 : ETIMEDOUT;
}

// A waiter may wake for no reason, so nobody needs to notify it.
int await(pthread_mutex_t* mutex, const timespec* deadline) {
  unlock_mutex(mutex);
  deadline != nullptr ? sleep_until(*deadline) : wait();
  retry_until_done(try_lock_mutex, mutex);
  return deadline != nullptr ? ETIMEDOUT : 0;
}

// The guard of a static variable has a first byte that says "done", and room for a lock.
void* lock_of(std::uint64_t* guard) { return reinterpret_cast<std::uint32_t*>(guard) + 1; }

}  // namespace

SMR_STAND_IN(int, pthread_mutex_lock, void* mutex) { return retry_until_done(try_lock_mutex, mutex); }
SMR_STAND_IN(int, pthread_mutex_trylock, void* mutex) { return try_once(try_lock_mutex, mutex); }
SMR_STAND_IN(int, pthread_mutex_timedlock, void* mutex, const timespec* time) {
  return retry_until(time, try_lock_mutex, mutex);
}
SMR_STAND_IN(int, pthread_mutex_clocklock, void* mutex, clockid_t /*clock*/, const timespec* time) {
  return retry_until(time, try_lock_mutex, mutex);
}
SMR_STAND_IN(int, pthread_mutex_unlock, pthread_mutex_t* mutex) { return unlock_mutex(mutex); }

SMR_STAND_IN(int, pthread_rwlock_wrlock, void* lock) { return retry_until_done(try_lock, lock); }
SMR_STAND_IN(int, pthread_rwlock_rdlock, void* lock) { return retry_until_done(try_lock_shared, lock); }
SMR_STAND_IN(int, pthread_rwlock_trywrlock, void* lock) { return try_once(try_lock, lock); }
SMR_STAND_IN(int, pthread_rwlock_tryrdlock, void* lock) { return try_once(try_lock_shared, lock); }
SMR_STAND_IN(int, pthread_rwlock_timedwrlock, void* lock, const timespec* time) {
  return retry_until(time, try_lock, lock);
}
SMR_STAND_IN(int, pthread_rwlock_timedrdlock, void* lock, const timespec* time) {
  return retry_until(time, try_lock_shared, lock);
}
SMR_STAND_IN(int, pthread_rwlock_clockwrlock, void* lock, clockid_t /*clock*/, const timespec* time) {
  return retry_until(time, try_lock, lock);
}
SMR_STAND_IN(int, pthread_rwlock_clockrdlock, void* lock, clockid_t /*clock*/, const timespec* time) {
  return retry_until(time, try_lock_shared, lock);
}
SMR_STAND_IN(int, pthread_rwlock_unlock, void* lock) { return unlock(lock); }

SMR_STAND_IN(int, pthread_spin_init, int* lock) { return *lock = 0; }
SMR_STAND_IN(int, pthread_spin_lock, void* lock) { return retry_until_done(try_lock, lock); }
SMR_STAND_IN(int, pthread_spin_trylock, void* lock) { return try_once(try_lock, lock); }
SMR_STAND_IN(int, pthread_spin_unlock, void* lock) { return unlock(lock); }

SMR_STAND_IN(int, sem_wait, sem_t* semaphore) { return retry_until_done(try_decrement, semaphore); }
SMR_STAND_IN(int, sem_trywait, sem_t* semaphore) {
  return try_decrement(semaphore) ? 0 : (errno = EAGAIN, -1);
}
SMR_STAND_IN(int, sem_post, sem_t* semaphore) {
  return update(semaphore, 4, change::add, 1, order::release), 0;
}

SMR_STAND_IN(int, pthread_cond_wait, void* /*condition*/, pthread_mutex_t* mutex) {
  return await(mutex, nullptr);
}
SMR_STAND_IN(int, pthread_cond_timedwait, void* /*condition*/, pthread_mutex_t* mutex, const timespec* time) {
  return await(mutex, time);
}
SMR_STAND_IN(int, pthread_cond_clockwait, void* /*condition*/, pthread_mutex_t* mutex, clockid_t /*clock*/,
             const timespec* time) {
  return await(mutex, time);
}
// This is std::condition_variable::wait.
SMR_STAND_IN(void, _ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE, void* /*condition*/,
             std::unique_lock<std::mutex>& lock) {
  await(lock.mutex()->native_handle(), nullptr);
}

SMR_STAND_IN(int, pthread_once, void* word, void (*initialize)()) {
  constexpr std::uint32_t done = 1;
  while (load(word, 4, order::acquire) != done) {
    if (!try_lock(word)) {
      wait();
      continue;
    }
    try {
      initialize();
    } catch (...) {
      unlock(word);
      throw;
    }
    store(word, 4, done, order::release);
  }
  return 0;
}

// The checker's own the_subject() has a static too, which is made before any schedule.
SMR_STAND_IN(int, __cxa_guard_acquire, std::uint64_t* guard) {
  if (!scheduler.running()) return 1;
  retry_until_done(try_lock, lock_of(guard));
  if (load(guard, 1, order::acquire) == 0) return 1;
  return unlock(lock_of(guard));
}
SMR_STAND_IN(void, __cxa_guard_release, std::uint64_t* guard) {
  if (!scheduler.running()) return void(*guard = 1);
  store(guard, 1, 1, order::release);
  unlock(lock_of(guard));
}
SMR_STAND_IN(void, __cxa_guard_abort, std::uint64_t* guard) { unlock(lock_of(guard)); }

}  // namespace smr::detail::check
