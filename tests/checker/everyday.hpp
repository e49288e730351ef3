// An epoch scheme in everyday C++, with none of the building blocks, for tests/python/test_checker.py. It is
// correct unless the environment's QUIRK names something for it to do, so that one build serves every test.
#pragma once

#include <pthread.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <csignal>
#include <cstdlib>
#include <deque>
#include <memory>
#include <mutex>
#include <semaphore>
#include <set>
#include <shared_mutex>
#include <thread>

#include "common/scheme.hpp"

namespace smr {
namespace detail {

inline bool quirk(std::string_view name) {
  static const std::string_view chosen = std::getenv("QUIRK");
  return name == chosen;
}

// One for each thread, which other threads find through its address.
struct reader {
  static constexpr std::uint64_t idle = UINT64_MAX;
  static inline std::shared_mutex all_lock;
  static inline std::set<const reader*> all;

  reader() {
    const std::lock_guard guard(all_lock);
    all.insert(this);
  }
  ~reader() {
    const std::lock_guard guard(all_lock);
    all.erase(this);
  }

  std::atomic<std::uint64_t> started{idle};
};

inline thread_local reader this_reader;

class turnstile {
 public:
  void lock() {
    std::unique_lock guard(mutex_);
    opened_.wait(guard, [this] { return !closed_; });
    closed_ = true;
  }
  void unlock() {
    const std::lock_guard guard(mutex_);
    closed_ = false;
    opened_.notify_one();
  }

 private:
  std::mutex mutex_;
  std::condition_variable opened_;
  bool closed_ = false;
};

}  // namespace detail

template <class Context>
class everyday {
  using reader = detail::reader;
  static constexpr auto quirk = detail::quirk;

 public:
  static constexpr scheme_traits traits{};

  struct header {};
  struct shared {
    explicit shared(settings& config) {
      if (quirk("few threads") && config.max_threads > 8) throw std::invalid_argument("at most 8 threads");
    }
    std::atomic<std::uint64_t> clock{0};
    detail::turnstile turnstile;
    std::recursive_timed_mutex recursive;
    std::uint64_t tally = 0;
    std::uint64_t joins = 0;
    std::uint64_t leaves = 0;
    std::uint64_t visits = 0;
    volatile bool flag = false;
    std::shared_ptr<int> token = std::make_shared<int>();
    std::atomic<std::shared_ptr<std::size_t>> latest_member;
    std::binary_semaphore door{1};
  };

  everyday(Context& context, shared& state) : context_(context), shared_(state) {}

  void join() {
    use_the_library();
    {
      const std::lock_guard guard(shared_.turnstile);
      ++shared_.joins;
    }
    if (quirk("newer library")) use_the_newer_library();
    if (quirk("volatile")) shared_.flag = true;
#if defined(__x86_64__)
    if (quirk("assembly")) asm volatile("lock addl $0, (%%rsp)" ::: "memory", "cc");
#endif
    if (quirk("thread")) std::thread([] {}).join();
    if (quirk("signal")) std::signal(SIGUSR1, SIG_IGN);
    if (quirk("block")) pause();
    if (quirk("exit")) std::exit(0);
    if (quirk("relock")) shared_.turnstile.lock();
    if (quirk("lose memory")) scratch_ = std::malloc(8);
  }

  void leave() {
    joins_seen_ = quirk("plain read") ? shared_.joins : speculative_read(shared_.joins);
    while (!shared_.recursive.try_lock_for(std::chrono::seconds(1))) std::this_thread::yield();
    shared_.recursive.lock();
    shared_.recursive.unlock();
    ++shared_.leaves;
    shared_.recursive.unlock();
  }

  void begin_op() {
    detail::this_reader.started.store(shared_.clock.load(acquire), release);
    if (!quirk("no fence")) std::atomic_thread_fence(seq_cst);
  }

  void end_op(unsigned /*slots_used*/) {
    if (!quirk("no release")) std::atomic_thread_fence(release);
    detail::this_reader.started.store(reader::idle, relaxed);
  }

  void retire(retired_node node) {
    if (quirk("tally") && !tally_agrees()) return context_.release(node);
    const std::uint64_t now = shared_.clock.fetch_add(1);
    if (quirk("overflow") && now > UINT32_MAX) std::abort();
    limbo_.emplace_back(node, quirk("narrow") ? static_cast<std::uint32_t>(now) : now);
    if (limbo_.size() < (quirk("large batches") ? 20'000 : 1)) return;
    std::uint64_t oldest = reader::idle;
    {
      const std::shared_lock guard(reader::all_lock);
      for (const reader* each : reader::all) oldest = std::min(oldest, each->started.load());
    }
    for (; !limbo_.empty() && limbo_.front().second < oldest; limbo_.pop_front())
      context_.release(limbo_.front().first);
  }

  void drain(auto take) {
    for (; !limbo_.empty(); limbo_.pop_front()) take(limbo_.front().first);
  }

 private:
  // Always, unless the clock is given a head start that the plain tally lacks.
  bool tally_agrees() {
    const std::lock_guard guard(shared_.turnstile);
    return shared_.clock.load() < ++shared_.tally;
  }

  void use_the_library() {
    static std::once_flag once;
    static pthread_key_t key;
    static const auto* const immortal = new std::vector<int>(3);
    std::call_once(once, [] { pthread_key_create(&key, std::free); });
    pthread_setspecific(key, std::realloc(pthread_getspecific(key), 8 * immortal->size()));
    token_ = shared_.token;
    const auto before = std::chrono::steady_clock::now();
    const std::chrono::milliseconds nap(1 + std::rand() % 3);
    std::this_thread::sleep_for(nap);
    if (std::chrono::steady_clock::now() - before < nap) std::abort();
  }

  void use_the_newer_library() {
    if (!shared_.door.try_acquire_for(std::chrono::microseconds(5))) shared_.door.acquire();
    ++shared_.visits;
    shared_.door.release();
    // Older versions of this type race with themselves, by the rules of C++.
#if _GLIBCXX_RELEASE >= 13
    if (const auto latest = shared_.latest_member.load(); latest && *latest > thread_limit) std::abort();
    shared_.latest_member.store(std::make_shared<std::size_t>(context_.id()));
#endif
  }

  Context& context_;
  shared& shared_;
  std::deque<std::pair<retired_node, std::uint64_t>> limbo_;  // with the time of its retirement
  std::shared_ptr<int> token_;
  std::uint64_t joins_seen_ = 0;
  void* scratch_ = nullptr;
};

}  // namespace smr
