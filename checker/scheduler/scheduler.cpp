#include "checker/scheduler/scheduler.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// Steps without a completed operation, after which a schedule is stuck. It gets more for many threads, and
// for each block of memory that an operation might have to visit.
constexpr std::uint64_t stuck_steps = 100'000;
constexpr std::uint64_t steps_for_block = 200;

// The quantum of a thread that runs alone.
constexpr std::int64_t undisturbed = 50'000;
constexpr unsigned priority_range = 1 << 16;

}  // namespace

void fail_by_watchdog(std::string_view kind, std::string_view what) {
  arena.serving = false;
  scheduler.end_with_finding({kind, std::string(what), 0, scheduler.self().id, scheduler.now(), {}, true});
}

void fail(std::string_view kind, std::string_view what, std::uint32_t node) {
  arena.serving = false;
  scheduler.end_with_finding({kind, std::string(what), node, scheduler.self().id, scheduler.now()});
}

void thread_scheduler::reset(const policy& rules, std::uint64_t seed, const schedule_changes& changes) {
  ++schedules_;
  for (; fibers_ <= rules.workers; ++fibers_) {
    threads_[fibers_].id = fibers_;
    threads_[fibers_].stack.adopt(stacks[fibers_], thread_main);
  }
  policy_ = rules;
  model_ = rules.model;
  random_ = random_bits(salt_ = seed);
  branches_ = changes.branches;
  records_ = changes.records || changes.to_follow;
  recorded_.clear();
  to_follow_ = changes.to_follow ? changes.to_follow->decisions : std::span<const decision>();
  next_detour_ = 0;
  clock_ = last_decision_ = operations_ = last_progress_ = scan_steps_ = blocks_at_progress_ = 0;
  plain_accesses_ = clock_at_plain_access_ = 0;
  workers_ = live_ = crew_ = last_writer_ = 0;
  lowest_priority_ = 0;
  starting_workers_ = false;
  turns_.clear();
  watch_ = {};
  reuse_ = {};
  handler_ = nullptr;
  countdown_ = undisturbed;
  start(threads_[0]);
}

std::optional<finding> thread_scheduler::run(const std::function<void()>& main) {
  main_ = &main;
  self_ = threads_.data();
  host_.switch_to(self_->stack);
  self_ = nullptr;
  return std::exchange(finding_, std::nullopt);
}

void thread_scheduler::end_with_finding(finding&& found) {
  journal.note(event_kind::failed);
  finish_recording(found);
  self_ = nullptr;
  finding_ = std::move(found);
  host_.resume();
}

void thread_scheduler::change_policy(const policy& rules) {
  policy_ = rules;
  flush_stores_and_signals();
  for (thread_state& each : threads()) each.wake_at = 0;
}

void thread_scheduler::run_workers(unsigned count, const std::function<void(unsigned)>& work) {
  work_ = &work;
  workers_ = count;
  ++crew_;
  clocks.set_concurrent(true);
  for (thread_state& worker : threads().subspan(1)) {
    start(worker);
    if (clocks.tracking()) clocks.order_threads(0, worker.id);
  }
  self_->live = false;
  --live_;
  starting_workers_ = !has_decision();
  run_next(&threads_[1]);
}

void thread_scheduler::await_start() {
  advance_position(true, choice::yield);
  if (follow() != guidance::none || !starting_workers_) return;
  starting_workers_ = self_->id < workers_;
  run_next(starting_workers_ ? self_ + 1 : choose_other());
}

void thread_scheduler::thread_main() {
  try {
    const unsigned id = scheduler.self_->id;
    id == 0 ? (*scheduler.main_)() : (*scheduler.work_)(id);
  } catch (const std::exception& error) {
    fail(fault::crash, std::string("an exception was thrown: ") + error.what());
  }
  scheduler.exit_thread();
}

void thread_scheduler::start(thread_state& thread) {
  static_cast<thread_status&>(thread) = {.live = true,
                                         .priority = priority_range + random_.below(priority_range)};
  thread.stores.reset(thread.id, clock_);
  thread.stack.rewind();
  ++live_;
}

void thread_scheduler::exit_thread() {
  if (self_->id == 0) host_.resume();
  step(step_kind::boundary);
  self_->position = end_of_thread;
  self_->stores.drain();
  if (clocks.tracking()) clocks.order_threads(self_->id, 0);
  self_->live = false;
  starting_workers_ = false;
  last_progress_ = clock_;
  if (--live_ == 0) {
    threads_[0].live = true;
    live_ = 1;
    clocks.set_concurrent(false);
  }
  turns_.clear();
  if (watch_.watcher == self_) watch_ = {};
  thread_state* next = has_decision() ? &threads_[to_follow_.front().thread] : choose_other();
  run_next(next != nullptr ? next : wake_one());
  __builtin_unreachable();
}

bool thread_scheduler::detour(step_kind kind) {
  if (!branches_.empty() && clock_ >= branches_.front().step) take_branch();
  if (!records_) {
    next_detour_ = branches_.empty() ? never : branches_.front().step;
    return false;
  }
  advance_position(kind == step_kind::update || kind >= step_kind::signal,
                   kind == step_kind::boundary ? choice::yield : choice::preempt);
  return follow() != guidance::none;
}

void thread_scheduler::preempt() {
  if (enforce_fairness()) {
    run_next(choose([](const thread_state& each) { return each.live; }));
    // From single steps to stretches in which an obstruction-free operation can finish.
    countdown_ = 1 + random_.below(1U << random_.below(14));
    return;
  }
  if (starting_workers_) return run_next(nullptr);
  maybe_abandon_section();
  if (policy_.buffering == buffering::random) {
    for (thread_state& each : threads()) drain(each, random_.below(each.stores.size() + 1));
  }
  if (self_->has_retired) admit_a_late_joiner();
  if (!turns_.empty()) {
    if (policy_.drains_after_turns) drain(*self_, self_->stores.size());
    const turn planned = turns_.back();
    turns_.pop_back();
    return run_next(planned.thread, planned.steps);
  }
  thread_state* next = choose_other();
  if (next != nullptr) stall_self();
  self_->priority = random_.below(priority_range);
  run_next(next);
}

// Departs from the parent schedule by drawing new random numbers from here on. It may also draw a new policy,
// wake a stalled thread, and preempt, stall or overtake the running one.
void thread_scheduler::take_branch() {
  random_ = random_bits(salt_ = random_bits(salt_ + branches_.front().variant)());
  branches_ = branches_.subspan(1);
  if (live_ == 1 || starting_workers_) return;
  if (random_.one_in(2)) policy_ = policy_.redrawn(random_, workers_);
  if (random_.one_in(4)) wake_one();
  thread_state& writer = threads_[last_writer_];
  if (writer.live && &writer != self_ && !writer.is_interruptible && random_.one_in(2))
    return let_overtake(writer);
  if (random_.one_in(2)) pause_self(random_.among({1U, 2U, 4U, 8U, 20U}));
  countdown_ = random_.one_in(3) ? random_.between(1, 2 * policy_.quantum) : random_.below(4);
}

void thread_scheduler::stall_self() {
  if (!is_awake(*self_)) return;  // A tactic has stalled it.
  if (self_->id == policy_.straggler && self_->recent_nodes.length != 0) {
    self_->wake_at = operations_ + random_.between(1, policy_.long_stall);
  } else if (random_.one_in(policy_.stall_one_in)) {
    self_->wake_at = operations_ + random_.between(1, policy_.longest_stall);
  }
}

// Returns whether the schedule has to be fair for now: no stall, no priority, nothing late.
bool thread_scheduler::enforce_fairness() {
  if (may_be_unfair()) return false;
  if (clock_ - last_progress_ > stuck_steps * (1 + workers_ / 8) + steps_for_block * blocks_at_progress_) {
    const auto is_blocked = [](const thread_state& each) { return !each.live || each.waits > 20; };
    if (std::ranges::all_of(threads(), is_blocked)) fail(fault::deadlock, "every thread waits for another");
    fail(fault::livelock, "no operation completes, although the schedule is fair");
  }
  starting_workers_ = false;
  turns_.clear();
  hasten_stores_and_signals();
  for (thread_state& each : threads()) each.wake_at = 0;
  self_->priority = --lowest_priority_;
  return true;
}

void thread_scheduler::wait() {
  ++clock_;
  ++self_->waits;
  self_->has_written = false;
  self_->priority = --lowest_priority_;
  starting_workers_ = false;
  turns_.clear();
  advance_position(true, choice::yield);
  if (follow_at_wait() == guidance::none) {
    if (!enforce_fairness()) help_waiters();
    thread_state* next = choose_other();
    if (next == nullptr) record(choice::yield);  // Or whoever follows would take the thread to be stuck.
    run_next(next);
  }
  take_interrupts();
}

// When all who could run are waiting, what they wait for is a late store or signal, or else a stalled thread.
void thread_scheduler::help_waiters() {
  unsigned fewest_waits = self_->waits;
  for (const thread_state& each : threads()) {
    if (is_awake(each)) fewest_waits = std::min(fewest_waits, each.waits);
  }
  if (fewest_waits < 2) return;
  for (thread_state& each : threads()) {
    drain(each, each.stores.size());
    if (is_awake(each)) each.signal.delay = 0;
  }
  if (fewest_waits >= 3) wake_one();
}

void thread_scheduler::sleep_interruptibly(std::uint64_t until) {
  enter_kernel();
  turns_.clear();
  advance_position(true, choice::yield);
  if (has_decision()) {
    while (follow() == guidance::interrupt) take_signals();
    return;
  }
  if (until != never && policy_.latest_signal != 0) return sleep(until);
  while (operations_ < until) {
    ++clock_;
    ++self_->waits;
    if (!self_->signal.deliverable()) {
      thread_state* next = choose_other();
      self_->wake_at = until;
      self_->is_interruptible = true;
      run_next(next != nullptr ? next : wake_one());
      self_->is_interruptible = false;
      self_->wake_at = 0;
    }
    if (!self_->signal.deliverable()) return;
    take_signals();
  }
}

// A thread that is descheduled, and not blocked in a system call, takes no signals.
void thread_scheduler::sleep(std::uint64_t until) {
  if (operations_ >= until) return;
  thread_state* next = choose_other();
  self_->wake_at = until;
  run_next(next != nullptr ? next : wake_one());
  self_->wake_at = 0;
}

void thread_scheduler::complete_operation() {
  ++operations_;
  blocks_at_progress_ = arena.blocks().size();
  last_progress_ = clock_;
  for (thread_state& each : threads()) each.waits = 0;
  ++self_->operation;
  self_->recent_nodes = {};
  self_->rare_path = 0;
  self_->has_retired = false;
}

bool thread_scheduler::is_awake(const thread_state& thread) const {
  return thread.live &&
         (thread.wake_at <= operations_ || (thread.is_interruptible && thread.signal.deliverable()));
}

bool thread_scheduler::is_asleep(const thread_state& thread) const {
  return &thread != self_ && thread.live && !is_awake(thread);
}

thread_state* thread_scheduler::choose_other() {
  return choose([this](const thread_state& each) { return &each != self_ && is_awake(each); });
}

thread_state* thread_scheduler::wake_one() {
  thread_state* sleeper = choose([this](const thread_state& each) { return is_asleep(each); });
  if (sleeper == nullptr) return nullptr;
  if (sleeper->id == policy_.straggler) {
    thread_state* other =
        choose([this](const thread_state& each) { return is_asleep(each) && each.id != policy_.straggler; });
    if (other != nullptr) sleeper = other;
  }
  sleeper->wake_at = 0;
  return sleeper;
}

// Starts a new quantum, for the caller itself if `next` is null.
void thread_scheduler::run_next(thread_state* next, unsigned steps) {
  if (live_ == 1 || starting_workers_) {
    countdown_ = undisturbed;
  } else {
    countdown_ = steps != 0 ? steps : random_.between(1, 2 * policy_.quantum);
  }
  thread_state& chosen = next != nullptr ? *next : *self_;
  if (&chosen == watch_.watcher) watch_ = {};
  if (&chosen == reuse_.watcher) reuse_ = {};
  if (&chosen != self_) switch_to(chosen);
}

void thread_scheduler::switch_to(thread_state& next) {
  if (records_) [[unlikely]] {
    record(self_->switch_would_be);
    if (self_->switch_would_be == choice::preempt) journal.note(event_kind::preempted);
  }
  if (is_awake(next))
    next.is_paused = next.is_held_back = next.awaits_adoption = next.signal.is_awaited = false;
  std::exchange(self_, &next)->stack.switch_to(next.stack);
}

void thread_scheduler::drain(thread_state& thread, unsigned stores) {
  if (stores == 0) return;
  thread.stores.drain(stores);
  record(choice::drain, thread.id);
}

void thread_scheduler::hasten_stores_and_signals() {
  for (thread_state& each : threads()) drain(each, each.stores.size());
  flush_stores_and_signals();
}

void thread_scheduler::raise_signal(thread_state& target) {
  if (!target.live || target.signal.pending) return;
  target.signal.pending = true;
  target.signal.delay = has_decision() ? UINT32_MAX : random_.below(policy_.latest_signal + 1);
  if (target.signal.is_awaited) target.signal.delay = target.wake_at = 0;
}

void thread_scheduler::unblock_signal() {
  enter_kernel();
  advance_position(false, self_->switch_would_be);
  self_->signal.blocked = false;
  take_signals();
}

void thread_scheduler::flush_stores_and_signals() {
  for (thread_state& each : threads()) {
    each.stores.drain();
    each.signal.delay = 0;
  }
}

// A change of threads may stand for a preemption, which abandons a section, or for two CPUs, which does not.
// Half of all schedules have no preemptions, since those would hide a reclaimer that restarts nobody.
void thread_scheduler::maybe_abandon_section() {
  constexpr std::array odds{0U, 0U, 2U, 16U};
  if (self_->in_section() && random_.one_in(odds[salt_ / 8 % odds.size()])) self_->section.must_abort = true;
}

void thread_scheduler::abort_section() {
  self_->stores.drain();
  self_->section.word = 0;
  self_->section.must_abort = false;
  journal.note(event_kind::left_section);
  self_->section.on_abort();
  fail(fault::misuse, "the handler of an abandoned section returned");
}

void thread_scheduler::enter_kernel(std::string_view call) const {
  if (!self_->in_section()) return;
  arena.serving = false;
  fail(fault::misuse, "a thread " + std::string(call) +
                          " inside a restartable sequence, where a system call can cancel its restart");
}

void thread_scheduler::poll_signal() {
  if (self_->signal.delay == 0) return take_signals();
  --self_->signal.delay;
}

// A handler that leaves by a jump leaves the signal blocked, as it would under Linux.
void thread_scheduler::take_signals() {
  while (self_->signal.deliverable()) {
    record(choice::take_signal);
    self_->signal.pending = false;
    self_->signal.blocked = true;
    self_->stores.drain();
    journal.note(event_kind::took_signal);
    // The handler runs outside the section, and returns to its abort address.
    const bool was_in_section = std::exchange(self_->section.word, 0) != 0;
    self_->section.must_abort = false;
    if (clocks.tracking()) clocks.take_signal(self_->id);
    if (handler_ != nullptr) handler_(0);
    self_->signal.blocked = false;
    advance_position(false, self_->switch_would_be);
    if (was_in_section) abort_section();
  }
}

}  // namespace smr::detail::check
