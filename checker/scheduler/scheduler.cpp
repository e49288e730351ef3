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

void fail(std::string_view kind, std::string_view what, std::uint32_t node) {
  arena.serving = false;
  scheduler.end_with_finding({kind, std::string(what), node, scheduler.self().id, scheduler.now()});
}

void thread_scheduler::reset(const policy& rules, std::uint64_t seed, std::span<const branch> branches) {
  ++schedules_;
  for (; fibers_ <= rules.workers; ++fibers_) {
    threads_[fibers_].id = fibers_;
    threads_[fibers_].stack.adopt(stacks[fibers_], thread_main);
  }
  policy_ = rules;
  model_ = rules.model;
  random_ = random_bits(salt_ = seed);
  branches_ = branches;
  next_branch_ = branches_.empty() ? never : branches_.front().step;
  clock_ = operations_ = last_progress_ = scan_steps_ = blocks_at_progress_ = 0;
  plain_accesses_ = clock_at_plain_access_ = 0;
  workers_ = live_ = 0;
  lowest_priority_ = 0;
  starting_workers_ = false;
  interrupted_ = nullptr;
  watch_ = {};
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
  for (thread_state& worker : threads().subspan(1)) {
    start(worker);
    if (clocks.tracking()) clocks.order_threads(0, worker.id);
  }
  self_->live = false;
  --live_;
  starting_workers_ = true;
  run_next(&threads_[1]);
}

void thread_scheduler::await_start() {
  if (!starting_workers_) return;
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
  self_->stores.drain();
  if (clocks.tracking()) clocks.order_threads(self_->id, 0);
  self_->live = false;
  starting_workers_ = false;
  last_progress_ = clock_;
  if (--live_ == 0) {
    threads_[0].live = true;
    live_ = 1;
  }
  thread_state* next = choose_other();
  run_next(next != nullptr ? next : wake_one());
  __builtin_unreachable();
}

void thread_scheduler::preempt() {
  if (enforce_fairness()) {
    run_next(choose([](const thread_scheduler&, const thread_state& each) { return each.live; }));
    // From single steps to stretches in which an obstruction-free operation can finish.
    countdown_ = 1 + random_.below(1U << random_.below(14));
    return;
  }
  if (starting_workers_) return run_next(nullptr);
  maybe_abandon_section();
  if (policy_.buffering == buffering::random) {
    for (thread_state& each : threads()) each.stores.drain(random_.below(each.stores.size() + 1));
  }
  thread_state* next = interrupted_ != nullptr ? interrupted_ : choose_other();
  if (next != nullptr) stall_self();
  self_->priority = random_.below(priority_range);
  run_next(next);
}

// Departs from the parent schedule by drawing new random numbers from here on. It may also draw a new policy,
// wake a stalled thread, or preempt at once.
void thread_scheduler::take_branch() {
  random_ = random_bits(salt_ = random_bits(salt_ + branches_.front().variant)());
  branches_ = branches_.subspan(1);
  next_branch_ = branches_.empty() ? never : branches_.front().step;
  if (live_ == 1 || starting_workers_) return;
  if (random_.one_in(2)) {
    const bool steps_everywhere = policy_.steps_everywhere;
    policy_ = policy::draw(random_, workers_, policy_.with_signals, model_);
    policy_.steps_everywhere = steps_everywhere;
  }
  if (random_.one_in(4)) wake_one();
  countdown_ = random_.one_in(2) ? random_.below(4) : random_.between(1, 2 * policy_.quantum);
}

void thread_scheduler::stall_self() {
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
  flush_stores_and_signals();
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
  if (!enforce_fairness()) help_waiters();
  run_next(choose_other());
  if (self_->signal.pending) poll_signal();
  if (self_->section.must_abort) abort_section();
}

// When all who could run are waiting, what they wait for is a late store or signal, or else a stalled thread.
void thread_scheduler::help_waiters() {
  unsigned fewest_waits = self_->waits;
  for (const thread_state& each : threads()) {
    if (is_awake(each)) fewest_waits = std::min(fewest_waits, each.waits);
  }
  if (fewest_waits < 2) return;
  for (thread_state& each : threads()) {
    each.stores.drain();
    if (is_awake(each)) each.signal.delay = 0;
  }
  if (fewest_waits >= 3) wake_one();
}

void thread_scheduler::sleep_interruptibly(std::uint64_t until) {
  enter_kernel();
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
}

bool thread_scheduler::is_awake(const thread_state& thread) const {
  return thread.live &&
         (thread.wake_at <= operations_ || (thread.is_interruptible && thread.signal.deliverable()));
}

bool thread_scheduler::is_asleep(const thread_state& thread) const {
  return &thread != self_ && thread.live && !is_awake(thread);
}

thread_state* thread_scheduler::choose(bool (*eligible)(const thread_scheduler&, const thread_state&)) {
  std::array<thread_state*, max_workers + 1> candidates;
  candidates[0] = nullptr;
  unsigned count = 0;
  for (thread_state& each : threads()) {
    if (eligible(*this, each)) candidates[count++] = &each;
  }
  if (count <= 1) return candidates[0];
  if (!policy_.by_priority) return candidates[random_.below(count)];
  return *std::ranges::max_element(std::span(candidates).first(count), {}, &thread_state::priority);
}

thread_state* thread_scheduler::choose_other() {
  return choose([](const thread_scheduler& all, const thread_state& each) {
    return &each != all.self_ && all.is_awake(each);
  });
}

thread_state* thread_scheduler::wake_one() {
  thread_state* sleeper =
      choose([](const thread_scheduler& all, const thread_state& each) { return all.is_asleep(each); });
  if (sleeper == nullptr) return nullptr;
  if (sleeper->id == policy_.straggler) {
    thread_state* other = choose([](const thread_scheduler& all, const thread_state& each) {
      return all.is_asleep(each) && each.id != all.policy_.straggler;
    });
    if (other != nullptr) sleeper = other;
  }
  sleeper->wake_at = 0;
  return sleeper;
}

// Starts a new quantum, for the caller itself if `next` is null.
void thread_scheduler::run_next(thread_state* next) {
  countdown_ = live_ == 1 || starting_workers_ ? undisturbed : random_.between(1, 2 * policy_.quantum);
  interrupted_ = nullptr;
  if (next == nullptr || next == self_) return;
  std::exchange(self_, next)->stack.switch_to(next->stack);
}

void thread_scheduler::raise_signal(thread_state& target) {
  if (!target.live || target.signal.pending) return;
  target.signal.pending = true;
  target.signal.delay = random_.below(policy_.latest_signal + 1);
}

void thread_scheduler::unblock_signal() {
  enter_kernel();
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

void thread_scheduler::enter_kernel() const {
  if (self_->in_section()) fail(fault::misuse, "a thread made a system call inside a restartable sequence");
}

void thread_scheduler::poll_signal() {
  if (self_->signal.delay == 0) return take_signals();
  --self_->signal.delay;
}

// A handler that leaves by a jump leaves the signal blocked, as it would under Linux.
void thread_scheduler::take_signals() {
  while (self_->signal.deliverable()) {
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
    if (was_in_section) abort_section();
  }
}

}  // namespace smr::detail::check
