// Signalling the other threads of a domain, and knowing when they have noticed.
//
// Sending a signal is no handshake: the target may run on for a while on its own CPU. A round therefore ends
// in one of two ways. membarrier() forces every thread through the kernel, which delivers pending signals on
// the way back; it never waits for a preempted thread, but only guarantees that the handler starts before
// anything else runs. Acknowledgements wait until each handler has finished, and need nothing beyond POSIX.
#pragma once

#include <csetjmp>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "common/platform/signals.hpp"
#include "common/settings.hpp"
#include "common/sync.hpp"

namespace smr {

// Where a neutralized thread resumes. Set it with sigsetjmp(place, 0) in a frame that stays live, and call
// signal_port::rearm() after a jump: saving the signal mask instead would cost a system call every time.
struct checkpoint {
  sigjmp_buf place;
};

namespace detail {

// Returns a search's result by copy. Built in the caller's frame, it would be stored at every hop.
template <class Result>
Result in_registers(const Result& result) {
  return result;
}

}  // namespace detail

// The receiving end, one for each thread and domain.
class signal_port {
 public:
  // Runs in the signal handler, also for signals that were meant for another domain. Returns where to jump,
  // or null.
  using listener = checkpoint* (*)(void* owner);

  // open() and close() are for the owning thread, in its scheme's join() and leave().
  void open(listener on_signal, void* owner) {
    on_signal_ = on_signal;
    owner_ = owner;
    next_ = detail::signal_cookie();
    compiler_fence();
    detail::signal_cookie() = this;
    detail::install_signal_handler(handle);
    rearm();
    address_.store(detail::this_thread_address(), relaxed);
    // Pairs with signal_round::send(): a round that skips this thread has its unlinks seen by our first load.
    store_load_fence();
  }

  void close() {
    address_.store(0, seq_cst);
    acknowledgements_.fetch_add(1, seq_cst);  // Frees a round that still saw the address.
    void** from = &detail::signal_cookie();
    while (*from != this) from = &static_cast<signal_port*>(*from)->next_;
    *from = next_;
    compiler_fence();
  }

  static void rearm() { detail::unblock_signal(); }

 private:
  friend class signal_round;

  static void handle(int /*signal*/) {
    checkpoint* resume = nullptr;
    for (void* at = detail::signal_cookie(); at != nullptr;) {
      auto& port = *static_cast<signal_port*>(at);
      if (checkpoint* wanted = port.on_signal_(port.owner_)) resume = wanted;
      // Pairs with await_acknowledgements(), and publishes all that the thread has stored so far.
      port.acknowledgements_.fetch_add(1, seq_cst);
      at = port.next_;
    }
    if (resume != nullptr) siglongjmp(resume->place, 1);
  }

  atomic<std::uint64_t> address_{0};  // 0 while closed
  atomic<std::uint64_t> acknowledgements_{0};
  listener on_signal_ = nullptr;
  void* owner_ = nullptr;
  void* next_ = nullptr;  // the same thread's port in another domain
};

// The sending end: begin(), send() to each port, then one of the two ways to wait. The targets may leave
// meanwhile.
class signal_round {
 public:
  void begin() {
    sent_.clear();
    // Whatever the caller has unlinked must be visible to a thread that restarts, or that joins unnoticed.
    store_load_fence();
  }

  void send(const signal_port& port) {
    const std::uint64_t before = port.acknowledgements_.load(acquire);
    const std::uint64_t address = port.address_.load(acquire);
    if (address == 0) return;
    detail::send_signal(address);
    sent_.push_back({&port, before});
  }

  [[nodiscard]] std::size_t signals() const { return sent_.size(); }

  // On return no target can take another step outside its handler before the handler has run.
  void await_delivery(bool use_membarrier) const {
    if (!use_membarrier) return await_acknowledgements();
    if (!sent_.empty()) membarrier();
  }

  // On return every target's listener has run to its end.
  void await_acknowledgements() const {
    for (const auto& [port, before] : sent_) {
      for (backoff pause; port->acknowledgements_.load(acquire) == before;) pause.wait();
    }
  }

 private:
  struct request {
    const signal_port* port;
    std::uint64_t acknowledgements_before;
  };
  std::vector<request> sent_;
};

// For a scheme's `shared` constructor: whether the tunable `membarrier` asks for it and the kernel allows it.
// A refusal is recorded in the tunable.
inline bool settle_membarrier(settings& config) {
  if (config.get("membarrier") != 0 && !membarrier_available()) config.set("membarrier", 0);
  return config.get("membarrier") != 0;
}

}  // namespace smr
