// Decides which thread takes the next step, when its stores reach memory and when its signals arrive. Every
// decision follows from the policy and the seed.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <utility>

#include "checker/machine/arena.hpp"
#include "checker/machine/finding.hpp"
#include "checker/memory_model/store_buffer.hpp"
#include "checker/memory_model/weak_choices.hpp"
#include "checker/scheduler/policy.hpp"
#include "instrument/fiber.hpp"

namespace smr::detail::check {

// Thread 0 sets up and tears down; the workers are numbered from 1.
inline constexpr unsigned max_workers = 264;

struct signal_state {
  bool pending = false;
  bool blocked = false;
  unsigned delay = 0;  // steps that the thread may yet take before a pending signal arrives
  void* cookie = nullptr;

  [[nodiscard]] bool deliverable() const { return pending && !blocked; }
};

// A restartable sequence.
struct section_state {
  std::uint64_t word = 0;   // which the pair writes
  bool must_abort = false;  // It is abandoned before the thread's next step.
  void (*on_abort)() = nullptr;
};

// The latest nodes that a thread's current operation has come to.
struct recent_node_list {
  std::array<const void*, 4> nodes{};
  unsigned length = 0;
  bool any_retired = false;  // One of them has been retired since.

  void add(const void* node) { nodes[length++ % nodes.size()] = node; }
  [[nodiscard]] bool holds(const void* node) const { return std::ranges::find(nodes, node) != nodes.end(); }
};

struct thread_status {
  bool live = false;
  bool is_interruptible = false;  // stalled, but open to signals
  std::uint64_t wake_at = 0;      // stalled until this many operations are complete
  unsigned waits = 0;             // since any thread last completed an operation
  bool has_written = false;       // since its last wait
  std::int64_t priority = 0;
  signal_state signal;
  section_state section;
  std::uint8_t operation : 4 = 0;  // counts its operations, and wraps
  recent_node_list recent_nodes;
  std::uint32_t site = 0;      // of its latest call
  const void* task = nullptr;  // what it is doing, for the journal
};

struct thread_state : thread_status {
  unsigned id = 0;
  store_buffer stores;
  instrument::fiber stack;

  [[nodiscard]] bool in_section() {
    return section.on_abort != nullptr && stores.load(&section.word, sizeof section.word) != 0;
  }
};

// From this step on, a schedule draws other random numbers, which `variant` selects.
struct branch {
  std::uint64_t step;
  std::uint64_t variant;
};

// How a schedule departs from the one that its seed gives.
struct schedule_changes {
  host_vector<branch> branches;
  std::optional<step_list> weak_accesses;  // If given, weak accesses happen only at these steps.
};

class thread_scheduler {
 public:
  static constexpr std::uint64_t never = UINT64_MAX;

  // These two are for execution_state::run().
  void reset(const policy& rules, std::uint64_t seed, std::span<const branch> branches);
  std::optional<finding> run(const std::function<void()>& main);
  [[nodiscard]] bool running() const { return self_ != nullptr; }
  [[noreturn]] void end_with_finding(finding&& found);
  // This also wakes every stalled thread.
  void change_policy(const policy& rules);

  // For thread 0: runs `work(id)` on this many workers, and returns when all have.
  void run_workers(unsigned count, const std::function<void(unsigned)>& work);
  // Each worker runs undisturbed until it calls this, and the interleaving begins once all have.
  void await_start();

  void step(step_kind kind) {
    const policy::cost cost = policy_.costs[static_cast<std::size_t>(kind)];
    if (++clock_ >= next_branch_) [[unlikely]]
      take_branch();
    countdown_ -= cost.before;
    if (countdown_ <= 0) [[unlikely]]
      preempt();
    countdown_ -= cost.after;
    if (self_->signal.pending) [[unlikely]]
      poll_signal();
    if (self_->section.must_abort) [[unlikely]]
      abort_section();
  }

  // Counts a plain access that is not to a node, and returns whether it has to be a step. A few must be,
  // since a loop of them may be waiting for another thread.
  bool count_plain_access() {
    if (++plain_accesses_ % 256 != 0) [[likely]]
      return policy_.steps_everywhere;
    return std::exchange(clock_at_plain_access_, clock_) == clock_ || policy_.steps_everywhere;
  }

  void wait();
  // Stalls the caller, perhaps open to signals, until `operations()` reaches `until` or nobody else can go
  // on.
  void sleep_interruptibly(std::uint64_t until);
  void complete_operation();

  // What the caller has just done, by which tactics.cpp aims the schedule at the races of reclamation.
  void on_protect(const void* node);
  void on_retire(const void* node, std::uint64_t garbage);
  void on_free(const void* node);
  void on_load(const void* word, last_write write) {
    if (write.thread != self_->id && write.thread != 0) on_foreign_load(word, write);
  }
  void on_write(const void* word) {
    if (word == watch_.word) [[unlikely]]
      on_watched_write();
  }

  void set_signal_handler(void (*handler)(int)) { handler_ = handler; }
  void raise_signal(thread_state& target);
  void unblock_signal();
  [[noreturn]] void abort_section();
  // Before a system call, which no section may hold.
  void enter_kernel() const;
  // Every store reaches memory, and every pending signal arrives before its thread's next step.
  void flush_stores_and_signals();

  [[nodiscard]] thread_state& self() const { return *self_; }
  std::span<thread_state> threads() { return {threads_.data(), workers_ + 1}; }
  // Null if the address is on no thread's stack.
  [[nodiscard]] const thread_state* owner_of_stack(const void* address) const {
    const std::size_t id =
        (reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(stacks)) /
        sizeof stacks[0];
    return id <= workers_ ? &threads_[id] : nullptr;
  }
  [[nodiscard]] const policy& rules() const { return policy_; }
  [[nodiscard]] memory_model model() const { return model_; }
  // For choices that must not disturb the scheduler's own.
  [[nodiscard]] std::uint64_t salt() const { return salt_; }
  [[nodiscard]] bool may_be_unfair() const { return clock_ - last_progress_ < unfair_steps + scan_steps_; }
  [[nodiscard]] bool buffers_stores() const { return policy_.buffering != buffering::none && live_ > 1; }
  [[nodiscard]] std::uint64_t schedules() const { return schedules_; }
  [[nodiscard]] std::uint64_t operations() const { return operations_; }
  [[nodiscard]] std::uint64_t now() const { return clock_; }
  // Grows with the time that the schedule has cost, but is the same in a replay.
  [[nodiscard]] std::uint64_t effort() const { return 4 * clock_ + plain_accesses_; }
  // A time later than all so far.
  std::uint64_t tick() { return ++clock_; }

 private:
  // Steps without a completed operation, after which the schedule turns fair.
  static constexpr std::uint64_t unfair_steps = 2'000;
  // Static, so that stack addresses too are the same in a replay.
  alignas(65536) static inline std::byte stacks[max_workers + 1][std::size_t{512} << 10];

  // A thread that is stalled until a word has been written so many more times.
  struct word_watch {
    const void* word = nullptr;
    thread_state* watcher = nullptr;
    unsigned writes = 0;
  };

  static void thread_main();
  void start(thread_state& thread);
  [[noreturn]] void exit_thread();

  void preempt();
  void take_branch();
  void stall_self();
  void sleep(std::uint64_t until);
  bool enforce_fairness();
  void help_waiters();
  [[nodiscard]] bool is_awake(const thread_state& thread) const;
  [[nodiscard]] bool is_asleep(const thread_state& thread) const;
  thread_state* choose(bool (*eligible)(const thread_scheduler&, const thread_state&));
  thread_state* choose_other();
  thread_state* wake_one();
  void run_next(thread_state* next);

  void on_foreign_load(const void* word, last_write write);
  void on_watched_write();
  void hand_over(thread_state& next, unsigned stall);

  void maybe_abandon_section();
  void poll_signal();
  void take_signals();

  thread_state* self_ = nullptr;
  thread_state* interrupted_ = nullptr;  // the thread whose scan has been preempted, if any
  word_watch watch_;
  std::int64_t countdown_ = 0;
  std::uint64_t clock_ = 0;
  std::uint64_t next_branch_ = never;
  std::span<const branch> branches_;
  policy policy_;
  memory_model model_ = memory_model::tso;
  std::uint64_t salt_ = 0;
  random_bits random_;
  unsigned workers_ = 0;
  unsigned live_ = 0;
  bool starting_workers_ = false;
  std::uint64_t operations_ = 0;
  std::uint64_t last_progress_ = 0;
  std::uint64_t scan_steps_ = 0;  // what an operation may need for a great deal of garbage
  std::size_t blocks_at_progress_ = 0;
  std::uint64_t plain_accesses_ = 0;
  std::uint64_t clock_at_plain_access_ = 0;
  unsigned fibers_ = 0;  // the number of threads that have a stack
  std::int64_t lowest_priority_ = 0;
  void (*handler_)(int) = nullptr;
  const std::function<void()>* main_ = nullptr;
  const std::function<void(unsigned)>* work_ = nullptr;
  std::optional<finding> finding_;
  std::uint64_t schedules_ = 0;
  instrument::fiber host_;
  std::array<thread_state, max_workers + 1> threads_;
};

}  // namespace smr::detail::check
