// Decides which thread takes the next step, when its stores reach memory and when its signals arrive. Every
// decision follows from the policy and the seed, or else from a recording.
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
#include "checker/scheduler/policy.hpp"
#include "checker/scheduler/recording.hpp"
#include "instrument/fiber.hpp"

namespace smr::detail::check {

// Thread 0 sets up and tears down; the workers are numbered from 1.
inline constexpr unsigned max_workers = 264;

struct signal_state {
  bool pending = false;
  bool blocked = false;
  bool is_awaited = false;  // The thread is stalled until one is sent.
  unsigned delay = 0;       // steps that the thread may yet take before a pending signal arrives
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
  std::array<const void*, 8> nodes{};
  unsigned length = 0;
  const void* accessed = nullptr;  // the place in a node of its latest access, which may be still to come
  bool any_retired = false;        // One of them is retired.

  void add(const void* node) { nodes[length++ % nodes.size()] = node; }
  [[nodiscard]] const void* latest() const { return nodes[(length - 1) % nodes.size()]; }
  [[nodiscard]] bool holds(const block& node) const {
    const auto offset =
        reinterpret_cast<std::uintptr_t>(accessed) - reinterpret_cast<std::uintptr_t>(node.start);
    return offset < node.bytes || std::ranges::find(nodes, node.start) != nodes.end();
  }
};

enum class access_role : std::uint8_t { load, store, update };

// An access that waits until other threads have made `conflicts` conflicting accesses to its word.
struct postponed_access {
  const void* word = nullptr;
  bool writes = false;
  unsigned conflicts = 0;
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
  postponed_access postponed;
  bool is_restartable = false;  // It is in a read phase, or in an update that can be abandoned.
  bool has_retired = false;     // in its operation
  bool has_just_fenced = false;
  bool is_held_back = false;     // A tactic has put off its join.
  bool awaits_adoption = false;  // A tactic has put off its return after a leave.
  bool is_paused = false;        // A tactic has stalled it at a rare place.
  std::uint64_t rare_path = 0;   // a hash of the latest in its operation
  check::position position;      // Kept only for a recording.
  choice switch_would_be = choice::yield;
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
  // If given, it makes the decisions for as long as it lasts, and no other weak access happens.
  std::optional<recording> to_follow;
  bool records = false;
};

class thread_scheduler {
 public:
  static constexpr std::uint64_t never = UINT64_MAX;

  // These two are for execution_state::run().
  void reset(const policy& rules, std::uint64_t seed, const schedule_changes& changes);
  std::optional<finding> run(const std::function<void()>& main);
  [[nodiscard]] bool running() const { return self_ != nullptr; }
  [[noreturn]] void end_with_finding(finding&& found);
  // This also wakes every stalled thread.
  void change_policy(const policy& rules);

  // For thread 0: runs `work(id)` on this many workers, and returns when all have.
  void run_workers(unsigned count, const std::function<void(unsigned)>& work);
  // Each worker runs undisturbed until it calls this, and the interleaving begins once all have.
  void await_start();

  // Its number has to be higher than those of the thread's earlier tasks.
  void begin_task(std::uint32_t number) { self_->position = {number}; }

  void step(step_kind kind) {
    if (++clock_ < next_detour_ || !detour(kind)) [[likely]] {
      const policy::cost cost = policy_.costs[static_cast<std::size_t>(kind)];
      countdown_ -= cost.before;
      if (countdown_ <= 0) [[unlikely]]
        preempt();
      countdown_ -= cost.after;
    }
    take_interrupts();
  }

  // A step before an access to memory.
  void step(step_kind kind, const void* address) {
    if (memory_arena::holds(address) && memory_arena::use_of(address) >= use::node) {
      self_->recent_nodes.accessed = address;
      if (self_->recent_nodes.any_retired || is_third_threads_turn()) [[unlikely]]
        before_access_to_node(address);
    }
    step(kind);
  }

  // Counts a plain access that is not to a node, and returns whether it has to be a step.
  bool count_plain_access(bool writes) {
    // A few must be, since a loop of them may be waiting for another thread.
    if (++plain_accesses_ % 256 == 0 && std::exchange(clock_at_plain_access_, clock_) == clock_) [[unlikely]]
      return true;
    return policy_.steps_everywhere ||
           (writes && self_->is_restartable && policy_.restart_at_write_one_in != 0);
  }

  void wait();
  // Stalls the caller, perhaps open to signals, until `operations()` reaches `until` or nobody else can go
  // on.
  void sleep_interruptibly(std::uint64_t until);
  void complete_operation();
  // Whether a tactic has stalled another thread until a node is freed or the like, which takes operations.
  [[nodiscard]] bool is_anyone_paused();

  // What the caller has just done, or is about to do. By these tactics.cpp aims the schedule at the races of
  // reclamation.
  void on_protect(const void* node);
  void on_end_of_read_phase();
  void on_retire(const block& node, std::uint64_t garbage);
  void on_free(const block& node);
  void before_rare_path(std::uint64_t path);
  void before_update() {
    if (policy_.stall_at_update_one_in != 0) stall_if_chosen(self_->site, policy_.stall_at_update_one_in);
  }
  void before_plain_write();
  void before_late_join();
  void before_rejoin();
  void before_access(const void* word, access_role role) {
    if (policy_.postpones_accesses) postpone_if_chosen(word, role);
  }
  void before_load(const void* word, last_write write) {
    last_writer_ = write.thread;
    before_access(word, access_role::load);
    if (policy_.overtake_scan_one_in != 0 && is_foreign(write)) before_foreign_load(word, write);
  }
  void on_load(const void* word, last_write write) {
    if (is_foreign(write)) on_foreign_load(word, write);
    if (policy_.postpones_accesses) resume_postponed(word, false);
  }
  void on_loaded_value(std::uint64_t value) {
    if (policy_.follows_loads) note_if_node(value);
  }
  void on_written_value(std::uint64_t value) {
    if (address_in(value) == reuse_.node && reuse_.watcher != nullptr) [[unlikely]]
      on_reuse();
  }
  void on_write(const void* word) {
    if (word == watch_.word) [[unlikely]]
      on_watched_write();
    if (policy_.postpones_accesses) resume_postponed(word, true);
  }

  void set_signal_handler(void (*handler)(int)) { handler_ = handler; }
  void raise_signal(thread_state& target);
  void unblock_signal();
  [[noreturn]] void abort_section();
  // Before what is or may be a system call, which no section may hold. `call` completes "a thread".
  void enter_kernel(std::string_view call = "made a system call") const;
  // Every store reaches memory, and every pending signal arrives before its thread's next step.
  void flush_stores_and_signals();

  [[nodiscard]] thread_state& self() const { return *self_; }
  std::span<thread_state> threads() { return {threads_.data(), workers_ + 1}; }
  static bool is_on_a_stack(const void* address) {
    return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(stacks) <
           sizeof stacks;
  }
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
  [[nodiscard]] std::uint64_t last_progress() const { return last_progress_; }
  [[nodiscard]] unsigned crew() const { return crew_; }
  [[nodiscard]] const host_vector<decision>& recorded() const { return recorded_; }
  // A time later than all so far.
  std::uint64_t tick() { return ++clock_; }

 private:
  // Steps without a completed operation, after which the schedule turns fair.
  static constexpr std::uint64_t unfair_steps = 2'000;
  // Static, so that stack addresses too are the same in a replay.
  alignas(1 << 22) static inline std::byte stacks[max_workers + 1][std::size_t{512} << 10];

  // A thread that is stalled until a word has been written so many more times.
  struct word_watch {
    const void* word = nullptr;
    thread_state* watcher = nullptr;
    unsigned writes = 0;
  };
  // A thread that is stalled until the address of a freed node is in a link again.
  struct reuse_watch {
    const void* node = nullptr;
    thread_state* watcher = nullptr;
  };
  // A tactic has this thread run next, for so many steps, or for a usual quantum if that is 0.
  struct turn {
    thread_state* thread;
    unsigned steps = 0;
  };

  static void thread_main();
  void start(thread_state& thread);
  [[noreturn]] void exit_thread();

  // Takes a branch, or keeps up with a recording. Returns whether the recording has decided on this step.
  bool detour(step_kind kind);
  void preempt();
  void take_branch();
  void stall_self();
  void sleep(std::uint64_t until);
  bool enforce_fairness();
  void help_waiters();
  [[nodiscard]] bool is_awake(const thread_state& thread) const;
  [[nodiscard]] bool is_asleep(const thread_state& thread) const;
  // Null if no thread is eligible.
  thread_state* choose(const auto& is_eligible) {
    std::array<thread_state*, max_workers + 1> candidates;
    candidates[0] = nullptr;
    unsigned count = 0;
    for (thread_state& each : threads()) {
      if (is_eligible(each)) candidates[count++] = &each;
    }
    if (count <= 1) return candidates[0];
    if (!policy_.by_priority) return candidates[random_.below(count)];
    return *std::ranges::max_element(std::span(candidates).first(count), {}, &thread_state::priority);
  }
  thread_state* choose_other();
  thread_state* wake_one();
  void run_next(thread_state* next, unsigned steps = 0);
  void switch_to(thread_state& next);
  void drain(thread_state& thread, unsigned stores);
  void hasten_stores_and_signals();

  // These are in tactics.cpp.
  [[nodiscard]] bool is_foreign(last_write write) const {
    return write.thread != self_->id && write.thread != 0;
  }
  [[nodiscard]] bool may_aim() const {
    return live_ > 1 && !starting_workers_ && turns_.empty() && may_be_unfair();
  }
  // let_overtake() has planned the turn that is running, and it is that of the third thread.
  [[nodiscard]] bool is_third_threads_turn() const { return turns_.size() == 2; }
  void note_if_node(std::uint64_t value);
  void come_to(const void* node);
  void on_reuse();
  void before_access_to_node(const void* address);
  void before_foreign_load(const void* word, last_write write);
  void let_overtake(thread_state& writer);
  void on_foreign_load(const void* word, last_write write);
  void on_watched_write();
  bool stall_if_chosen(std::uint64_t place, unsigned one_in);
  void postpone_if_chosen(const void* word, access_role role);
  void resume_postponed(const void* word, bool writes);
  void admit_a_late_joiner();
  bool admit_a_rejoiner();
  void pause_self(unsigned operations);
  void resume_a_paused_thread();
  void hand_over(thread_state& next, unsigned stall);
  void plan_turns(std::initializer_list<turn> turns);

  // These are in recording.cpp.
  enum class guidance { none, go_on, interrupt };  // It is `none` once the recording has ended.
  void advance_position(bool is_milestone, choice switch_would_be);
  void record(choice what, unsigned buffer = 0);
  void finish_recording(const finding& found);
  bool has_decision();
  guidance follow();
  guidance follow_at_wait();

  void take_interrupts() {
    if (self_->signal.pending) [[unlikely]]
      poll_signal();
    if (self_->section.must_abort) [[unlikely]] {
      record(choice::abandon_section);
      abort_section();
    }
  }
  void maybe_abandon_section();
  void poll_signal();
  void take_signals();

  thread_state* self_ = nullptr;
  host_vector<turn> turns_;  // the next one last
  word_watch watch_;
  reuse_watch reuse_;
  unsigned last_writer_ = 0;  // of the latest word outside nodes that any thread has set out to load
  std::int64_t countdown_ = 0;
  std::uint64_t clock_ = 0;
  std::uint64_t next_detour_ = never;
  std::span<const branch> branches_;
  bool records_ = false;
  host_vector<decision> recorded_;
  std::span<const decision> to_follow_;
  std::uint64_t last_decision_ = 0;
  unsigned crew_ = 0;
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
