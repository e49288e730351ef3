// Read phases that another thread can restart with one system call, and no signal.
//
// A search runs in a critical section of rseq (common/platform/rseq.hpp). The kernel abandons it at a
// broadcast, but also at every preemption. A thread whose searches keep being preempted can therefore switch
// to signals: its searches then run outside any section, and only a broadcast abandons them. A thread that
// cannot have sections always uses signals.
//
// What a broadcast promises. Each search that had begun before it either has returned, and all its stores are
// visible to the caller, or is abandoned before its next access. Each that begins later sees all that the
// caller had seen.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "common/platform/rseq.hpp"
#include "common/platform/sanitizers.hpp"
#include "common/settings.hpp"
#include "common/signals.hpp"

namespace smr {

// What the ports and broadcasts of one domain share. It settles the tunables `rseq` and `membarrier`: each is
// set to 0 if the system refuses it.
class restart_group {
 public:
  explicit restart_group(settings& config)
      : use_sections_(config.get("rseq") != 0 && detail::sections_available()),
        use_membarrier_(settle_membarrier(config)) {
    if (!use_sections_) config.set("rseq", 0);
  }

 private:
  friend class restart_port;
  friend class restart_round;

  bool use_sections_;
  bool use_membarrier_;
  atomic<std::uint64_t> broadcasts_begun_{0};
};

// The reader's end, one for each thread and domain. All its functions are for the owning thread.
class restart_port {
 public:
  explicit restart_port(const restart_group& group) : group_(group) {}

  // In the scheme's join() and leave().
  void open() {
    section_ = group_.use_sections_ ? detail::this_thread_section() : detail::thread_section{};
    signals_.open(on_signal, this);
    section_.word != nullptr ? use_rseq() : use_signals();
  }
  void close() {
    uses_signals_.store(false, release);
    signals_.close();
  }

  // Calls `search()`, which may be abandoned at any instruction. If so it returns false, and the caller has
  // to call recover().
  template <class Search>
  [[gnu::always_inline]] bool attempt(const Search& search) {
    detail::check_before_section(mode_);
    return mode_.resume->run(search);
  }
  // The search calls these first and last. Only what lies between them is abandoned.
  void enter() const {
    set(mode_.inside);
    if constexpr (detail::checks_for_misuse) {
      has_entered_ = true;
      detail::check_inside_section(mode_);
    }
  }
  void leave() const {
    if constexpr (detail::checks_for_misuse) {
      if (std::exchange(has_entered_, false)) detail::check_inside_section(mode_);
    }
    set(0);
  }

  void recover() {
    has_entered_ = false;
    if (uses_signals()) signal_port::rearm();
  }

  // These two choose how later searches are restarted. Call them between attempts.
  void use_signals() {
    mode_ = {&restartable_, 1, &after_signal_};
    // Pairs with restart_round::run(): either it signals us, or our search sees its unlinks.
    store_and_fence(uses_signals_, true);
  }
  void use_rseq() {
    if (section_.word == nullptr) return;
    mode_ = section_;
    uses_signals_.store(false, release);
  }
  [[nodiscard]] bool uses_signals() const { return mode_.word == &restartable_; }

  // The earlier names of those three.
  void expose() { use_signals(); }
  void cover() { use_rseq(); }
  [[nodiscard]] bool is_exposed() const { return uses_signals(); }

  // In a search, calls `code()`, which touches no node but may block, throw or use another domain. Nothing
  // interrupts it. Instead the search is abandoned afterwards, if a broadcast may have passed it by.
  void call_out(const auto& code) {
    leave();
    const checkpoint own = *mode_.resume;
    code();
    *mode_.resume = own;
    enter();
    // A broadcast that this load misses begins after enter(), and so restarts the search itself.
    const std::uint64_t broadcasts = group_.broadcasts_begun_.load(acquire);
    if (broadcasts == broadcasts_seen_) return;
    leave();
    broadcasts_seen_ = broadcasts;
    rare_path<"restart after a call out">();
    mode_.resume->jump();
  }

 private:
  friend class restart_round;

  // Only this thread's kernel or handler reads the word, and a broadcast fences for everyone.
  void set(std::uint64_t value) const {
    atomic<std::uint64_t>& word = *mode_.word;
    compiler_fence();
    word.store(value, relaxed);
    compiler_fence();
  }

  static checkpoint* on_signal(void* owner) {
    auto& self = *static_cast<restart_port*>(owner);
    if (self.restartable_.load(relaxed) == 0) return nullptr;
    self.restartable_.store(0, relaxed);
    return &self.after_signal_;
  }

  detail::thread_section mode_;  // section_, or the equivalent for signals
  detail::thread_section section_;
  const restart_group& group_;
  std::uint64_t broadcasts_seen_ = 0;  // the broadcasts that began before some search of ours
  atomic<std::uint64_t> restartable_{0};
  checkpoint after_signal_{};
  mutable bool has_entered_ = false;  // Only kept if the build checks for misuse.
  alignas(cache_line) atomic<bool> uses_signals_{false};
  signal_port signals_;
};

// The reclaimer's end.
class restart_round {
 public:
  explicit restart_round(restart_group& group) : group_(group) {}

  // Outside a search. `port_of(peer)` gives the port of each of `context.peers()`.
  void run(const auto& context, auto port_of) {
    group_.broadcasts_begun_.fetch_add(1, acq_rel);
    signals_.begin();
    const auto peers = context.peers();
    for (std::size_t id = 0; id < peers.size(); ++id) {
      const restart_port& port = port_of(peers[id]);
      if (id != context.id() && port.uses_signals_.load(acquire)) signals_.send(port.signals_);
    }
    if (group_.use_sections_) detail::restart_sections();
    signals_.await_delivery(group_.use_membarrier_);
  }

  // The number of signals that the last broadcast sent.
  [[nodiscard]] std::size_t signals() const { return signals_.signals(); }

 private:
  restart_group& group_;
  signal_round signals_;
};

}  // namespace smr
