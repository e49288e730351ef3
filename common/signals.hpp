// Signalling the other threads of a domain, and knowing when they have noticed.
//
// Sending a signal is no handshake: the target may run on for a while on its own CPU. A broadcast therefore
// ends in one of two ways. membarrier() forces every thread through the kernel, which delivers pending
// signals on the way back; it never waits for a preempted thread, but only guarantees that the handler starts
// before anything else runs. Acknowledgements wait until each handler has finished, and need nothing beyond
// POSIX.
//
// No manual promises the first, but Linux's source does this. Before tgkill returns, complete_signal() has
// set the target's TIF_SIGPENDING. membarrier then waits for an interrupt on each CPU that runs a thread of
// ours. Every way back to user mode, from that interrupt or from the scheduler, tests the flag last, with
// interrupts off. tests/unit/kernel_test.cpp tries it. It does not hold where something else delivers the
// signals, so membarrier_available() is false under ThreadSanitizer, Valgrind and QEMU's user mode.
#pragma once

#include <csignal>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <stdexcept>
#include <string>
#include <vector>

#include "common/host/process.hpp"
#include "common/platform/checkpoint.hpp"
#include "common/platform/signals.hpp"
#include "common/settings.hpp"
#include "common/sync.hpp"
#include "common/try_allocating.hpp"

namespace smr {

// Chooses the signal for the whole process, in place of SIGURG. Throws std::invalid_argument for one that
// cannot serve, and std::logic_error once a thread has joined a domain that uses another.
inline void use_signal(int number) {
  if (number != SIGURG && number != SIGUSR1 && number != SIGUSR2 &&
      (number < SIGRTMIN || number > SIGRTMAX)) {
    throw std::invalid_argument("the signal must be SIGURG, SIGUSR1, SIGUSR2 or a real-time one, not " +
                                std::to_string(number));
  }
  if (!detail::choose_signal(number))
    throw std::logic_error("the signal must be chosen before any thread joins a domain that uses it");
}

namespace detail {
class may_throw;
}

// The receiving end, one for each thread and domain.
class signal_port {
 public:
  // Runs in the signal handler, also for signals that were meant for another domain. Returns where to jump,
  // or null.
  using listener = checkpoint* (*)(void* owner);

  // open() and close() are for the owning thread, in its scheme's join() and leave().
  void open(listener on_signal, void* owner) {
    detail::install_signal_handler(handle, update_addresses_after_fork);
    on_signal_ = on_signal;
    owner_ = owner;
    next_ = detail::signal_cookie();
    compiler_fence();
    detail::signal_cookie() = this;
    rearm();
    address_.store(detail::this_thread_address(), relaxed);
    // Pairs with signal_round::send(): a broadcast that skips this thread has its unlinks seen by our first
    // load.
    store_load_fence();
  }

  void close() {
    address_.store(0, seq_cst);
    acknowledgements_.fetch_add(1, seq_cst);  // This ends the wait of a broadcast that still saw the address.
    void** from = &detail::signal_cookie();
    while (*from != this && *from != nullptr) from = &static_cast<signal_port*>(*from)->next_;
    // The child of a fork also closes the ports of the threads that it lacks.
    if (*from == this) *from = next_;
    compiler_fence();
  }

  static void rearm() { detail::unblock_signal(); }

 private:
  friend class signal_round;
  friend class detail::may_throw;

  static void handle(int /*signal*/) {
    checkpoint* resume = nullptr;
    for (void* at = detail::signal_cookie(); at != nullptr;) {
      auto& port = *static_cast<signal_port*>(at);
      if (checkpoint* wanted = port.on_signal_(port.owner_)) {
        // One jump cannot restart both.
        if (resume != nullptr)
          detail::stop_program("a read phase was nested inside that of another operation");
        resume = port.postpone_if_unwinding(wanted);
      }
      // Pairs with await_acknowledgements(), and publishes all that the thread has stored so far.
      port.acknowledgements_.fetch_add(1, seq_cst);
      // Pairs with begin(): a broadcast that takes this for the answer to its own signal has its unlinks
      // seen.
      tso_fence();
      at = port.next_;
    }
    if (resume != nullptr) resume->jump();
  }

  // Returns `wanted`, or null while an exception is in flight. See common/host/may_throw.hpp.
  checkpoint* postpone_if_unwinding(checkpoint* wanted) {
    const int before = exceptions_before_.load(relaxed);
    if (before == unwatched) return wanted;
    if (std::uncaught_exceptions() > before) {
      postponed_restart_.store(reinterpret_cast<std::uintptr_t>(wanted), relaxed);
      return nullptr;
    }
    for_each_own([](signal_port& port) { port.exceptions_before_.store(unwatched, relaxed); });
    return wanted;
  }

  static void for_each_own(auto visit) {
    for (void* at = detail::signal_cookie(); at != nullptr; at = static_cast<signal_port*>(at)->next_)
      visit(*static_cast<signal_port*>(at));
  }

  static void update_addresses_after_fork() {
    for_each_own([](signal_port& port) { port.address_.store(detail::this_thread_address(), relaxed); });
  }

  static constexpr int unwatched = -1;

  atomic<std::uint64_t> address_{0};  // 0 while closed
  atomic<std::uint64_t> acknowledgements_{0};
  atomic<int> exceptions_before_{unwatched};
  atomic<std::uintptr_t> postponed_restart_{0};
  listener on_signal_ = nullptr;
  void* owner_ = nullptr;
  void* next_ = nullptr;  // the same thread's port in another domain
};

// The sending end: begin(), send() to each port, then one of the two ways to wait. The targets may leave
// meanwhile. If the host has replaced our handler, the broadcast puts it back and sends its signals again.
class signal_round {
 public:
  void begin() {
    sent_.clear();
    signals_ = 0;
    // Whatever the caller has unlinked must be visible to a thread that restarts, or that joins unnoticed.
    store_load_fence();
  }

  void send(const signal_port& port) {
    const std::uint64_t before = port.acknowledgements_.load(acquire);
    const std::uint64_t address = port.address_.load(acquire);
    if (address == 0) return;
    while (signals_ == 0 && !detail::keep_signal_handler(installation_)) {
    }
    ++signals_;
    detail::send_signal(address);
    const request sent{&port, before};
    if (!try_allocating([&] { sent_.push_back(sent); })) await(sent);
  }

  [[nodiscard]] std::size_t signals() const { return signals_; }

  // On return no target can take another step outside its handler before the handler has run.
  void await_delivery(bool use_membarrier) const {
    if (!use_membarrier) return await_acknowledgements();
    if (sent_.empty()) return;
    for (membarrier(); !detail::keep_signal_handler(installation_); membarrier()) {
      for (const request& each : sent_) send_again(each);
    }
  }

  // On return every target's listener has run to its end.
  void await_acknowledgements() const {
    for (const request& each : sent_) await(each);
  }

 private:
  struct request {
    const signal_port* port;
    std::uint64_t acknowledgements_before;
  };

  static void send_again(const request& lost) {
    const std::uint64_t address = lost.port->address_.load(acquire);
    if (address != 0) detail::send_signal(address);
  }

  void await(const request& sent) const {
    std::uint64_t installation = installation_;
    unsigned turns = 0;
    for (backoff pause; sent.port->acknowledgements_.load(acquire) == sent.acknowledgements_before;) {
      pause.wait();
      if (++turns % 1024 == 0 && !detail::keep_signal_handler(installation)) send_again(sent);
    }
  }

  std::vector<request> sent_;
  std::size_t signals_ = 0;
  mutable std::uint64_t installation_ = 0;  // of the handler, when the signals were sent
};

// For a scheme's `shared` constructor: whether the tunable `membarrier` asks for it and the kernel allows it.
// A refusal is recorded in the tunable.
inline bool settle_membarrier(settings& config) {
  if (config.get("membarrier") != 0 && !membarrier_available()) config.set("membarrier", 0);
  return config.get("membarrier") != 0;
}

}  // namespace smr
