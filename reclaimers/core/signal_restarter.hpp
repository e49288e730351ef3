// Neutralization by a signal, for NBR, DEBRA+ and HP-BRCU. The schemes differ in whom they signal, and in how
// the handler knows that its thread may be restarted.
#pragma once

#include "common/signals.hpp"
#include "reclaimers/core/membarrier.hpp"
#include "reclaimers/core/restartable_search.hpp"

namespace smr::detail {

// One for each thread. The scheme's `events` must list "signals" and "neutralizations".
template <class Context>
class signal_restarter {
 public:
  signal_restarter(Context& context, bool use_membarrier)
      : context_(context), use_membarrier_(use_membarrier) {}

  // For the scheme's join() and leave(). The listener returns restart_point() to restart its thread.
  void open(signal_port::listener on_signal, void* scheme) { port_.open(on_signal, scheme); }
  void close() { port_.close(); }
  checkpoint* restart_point() { return &checkpoint_; }

  // See repeat_until_finished().
  template <auto Enter, auto Leave>
  [[gnu::always_inline]] auto read_phase(auto& scheme, const auto& search) {
    return repeat_until_finished<Enter, Leave>(
        scheme, search,
        [this](const auto& attempt) __attribute__((always_inline)) { return checkpoint_.run(attempt); },
        [this] { after_jump(); }, [] {});
  }

  // Calls `work()` once, and returns false if a signal has abandoned it.
  [[gnu::always_inline]] bool try_once(const auto& work) {
    if (checkpoint_.run(work)) [[likely]]
      return true;
    after_jump();
    return false;
  }

  // `choose_targets(send)` calls `send(restarter)` for each thread that is to be signalled. On return none of
  // those threads takes another step before its listener has run, and all that it has stored is visible.
  void neutralize(const auto& choose_targets) {
    broadcast_.begin();
    choose_targets([this](const signal_restarter& target) { broadcast_.send(target.port_); });
    broadcast_.await_delivery(use_membarrier_);
    context_.template count<"signals">(broadcast_.signals());
  }

 private:
  [[gnu::noinline]] void after_jump() {
    signal_port::rearm();
    context_.template count<"neutralizations">();
  }

  checkpoint checkpoint_{};
  Context& context_;
  bool use_membarrier_;
  signal_round broadcast_;
  // Other threads read the port, so it shares no cache line with the checkpoint, which each search writes.
  alignas(cache_line) signal_port port_;
};

}  // namespace smr::detail
