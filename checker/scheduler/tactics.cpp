// Tactics that aim a schedule at the races of reclamation. Each brings about at once what random scheduling
// would need several well-placed preemptions for. They only choose which thread runs from the next step on,
// so every schedule stays a possible one.
#include <algorithm>
#include <iterator>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// Whether the thread is at a retired node that has a link to `node`.
bool is_about_to_reach(const thread_state& thread, const block& node) {
  const block* at = thread.recent_nodes.any_retired ? arena.block_at(thread.recent_nodes.latest()) : nullptr;
  if (at == nullptr || at->stage != stage::retired) return false;
  for (std::size_t offset = 0; offset < at->bytes; offset += 8) {
    if (address_in(read_memory(at->start + offset, 8)) == node.start) return true;
  }
  return false;
}

}  // namespace

// Preempt after protect: the thread is preempted when it has read a pointer and not yet used it.
void thread_scheduler::on_protect(const void* node) {
  if (node != nullptr && may_aim() && random_.one_in(policy_.preempt_after_protect_one_in)) countdown_ = 0;
  come_to(node);
}

// A thread that is preempted inside a read phase is only restarted, so it is also preempted just after one.
void thread_scheduler::on_end_of_read_phase() {
  if (may_aim() && random_.one_in(policy_.preempt_after_protect_one_in)) countdown_ = random_.between(0, 3);
}

// Helpers and slow paths get the addresses of nodes in other ways.
void thread_scheduler::note_if_node(std::uint64_t value) {
  const void* node = address_in(value);
  if (memory_arena::holds(node) && memory_arena::use_of(node) >= use::node &&
      self_->recent_nodes.latest() != node)
    come_to(node);
}

void thread_scheduler::come_to(const void* node) {
  self_->recent_nodes.add(node);
  if (!memory_arena::holds(node) || memory_arena::use_of(node) != use::retired || live_ == 1 ||
      std::exchange(self_->recent_nodes.any_retired, true))
    return;
  // The node is retired already, so on_retire() will not stall this thread.
  if (is_third_threads_turn() || (!policy_.stalls_until_free && turns_.empty())) return;
  self_->wake_at = operations_ + policy_.stall_until_free;
  countdown_ = random_.one_in(2) ? 0 : random_.below(8);
}

// Stall until free: a thread that has reached a node is stalled from its retirement until it is freed.
void thread_scheduler::on_retire(const block& node, std::uint64_t garbage) {
  self_->has_retired = true;
  // The stall has to outlast the scan that frees the node, however much garbage that visits.
  scan_steps_ = garbage > 200 ? 8 * garbage : 0;
  for (thread_state& each : threads()) {
    if (&each == self_ || !each.recent_nodes.holds(node)) continue;
    each.recent_nodes.any_retired = true;
    if (policy_.stalls_until_free)
      each.wake_at = std::max(each.wake_at, operations_ + policy_.stall_until_free);
    // Stall the retirer: the node then stays as it is, while other threads remove those that it points to.
    if (may_aim() && random_.one_in(policy_.stall_retirer_one_in)) pause_self(random_.between(1, 12));
  }
}

// The thread may have let go of the node since, so it is stalled again just before it touches it.
void thread_scheduler::before_access_to_node(const void* address) {
  if (memory_arena::use_of(address) != use::retired) return;
  coverage.on_access_to_garbage();
  // The third thread of an overtaken scan stops just before it touches a node that this scan may free.
  if (is_third_threads_turn() && arena.block_around(address)->retirer == turns_.front().thread->id &&
      !random_.one_in(4)) {
    self_->recent_nodes.any_retired = true;
    return pause_self(policy::usual_long_stall);
  }
  if (may_aim() && random_.one_in(policy_.stall_at_garbage_one_in))
    pause_self(random_.between(1, policy_.stall_until_free));
}

// The stalled thread then goes on at once, before a signal or a reuse of the node can hide the bug.
void thread_scheduler::on_free(const block& node) {
  if (!policy_.uses_tactics) return;
  for (thread_state& each : threads()) {
    if (&each == self_ || !each.live) continue;
    if (!each.recent_nodes.holds(node) && !is_about_to_reach(each, node)) continue;
    // Stall until reuse: or else it waits for the address to come back, which is the ABA problem.
    if ((policy_.reuses_addresses || policy_.has_pool) && random_.one_in(policy_.stall_until_reuse_one_in)) {
      each.wake_at = operations_ + policy::usual_long_stall;
      if (reuse_.watcher == nullptr || random_.one_in(2)) reuse_ = {node.start, &each};
      return;
    }
    if (random_.below(4) == 3) continue;
    each.recent_nodes.nodes = {};
    return hand_over(each, 0);
  }
  resume_a_paused_thread();
}

void thread_scheduler::on_reuse() {
  if (memory_arena::use_of(reuse_.node) != use::node || random_.one_in(3)) return;
  hand_over(*std::exchange(reuse_, {}).watcher, random_.between(1, 6));
}

// Stall at a rare path: slow paths and helping go wrong while another thread does something.
void thread_scheduler::before_rare_path(std::uint64_t path) {
  self_->rare_path = path;
  if (self_->has_retired && admit_a_rejoiner()) return;
  if (!stall_if_chosen(path, policy_.stall_at_rare_path_one_in)) resume_a_paused_thread();
}

// Each schedule chooses some places, and a length of stall for each. Several threads can so pile up at one.
bool thread_scheduler::stall_if_chosen(std::uint64_t place, unsigned one_in) {
  random_bits for_this_place(random_bits(salt_ + place)());
  if (!for_this_place.one_in(one_in) || !may_aim() || random_.one_in(4)) return false;
  pause_self(random_.between(1, for_this_place.among({1U, 3U, 6U, 12U, 24U})));
  if (for_this_place.one_in(3)) countdown_ = random_.below(12);
  return true;
}

// Restart at a write: what a read phase has written outlasts it, so those are the places where it matters
// that it can be abandoned at any instruction.
void thread_scheduler::before_plain_write() {
  if (!self_->is_restartable || !may_aim() || has_decision() ||
      !random_.one_in(policy_.restart_at_write_one_in))
    return;
  if (self_->in_section()) {
    self_->section.must_abort = true;
  } else if (self_->signal.pending) {
    self_->signal.delay = 0;
  } else {
    pause_self(policy::usual_long_stall / 2);
    self_->signal.is_awaited = true;
  }
}

// Overtake a scan: just before a scan reads the state of a thread that holds garbage or is paused, that
// thread moves on. In half of the cases a third thread runs first, and may take over the protection in a slot
// that the scan has passed.
void thread_scheduler::before_foreign_load(const void* word, last_write write) {
  thread_state& writer = threads_[write.thread];
  if (!writer.live || writer.is_interruptible || (!writer.recent_nodes.any_retired && !writer.is_paused) ||
      !may_aim() || !random_.one_in(policy_.overtake_scan_one_in))
    return;
  let_overtake(writer);
  if (random_.one_in(2)) watch_ = {word, self_, 1};
}

void thread_scheduler::let_overtake(thread_state& writer) {
  const turn writers_turn{&writer, random_.between(2, random_.among({8U, 16U, 40U, 100U}))};
  thread_state* third = random_.one_in(2) ? nullptr : choose([&](const thread_state& each) {
    return each.live && !each.is_interruptible && &each != self_ && &each != &writer;
  });
  // The third thread's turn ends sooner if it comes to the scanning thread's garbage.
  if (third != nullptr) return plan_turns({{third, random_.between(8, 160)}, writers_turn, {self_}});
  plan_turns({writers_turn, {self_}});
}

void thread_scheduler::on_foreign_load(const void* word, last_write write) {
  thread_state& writer = threads_[write.thread];
  if (!writer.live || writer.recent_nodes.length == 0 || writer.is_interruptible || !may_aim()) return;
  // A word that the writer's current operation has written is likely to be in a passing state.
  const unsigned stall_until_rewritten_one_in =
      policy_.stall_until_rewritten_one_in * (write.operation == writer.operation ? 1 : 8);
  if (writer.recent_nodes.any_retired && random_.one_in(policy_.preempt_scan_one_in)) {
    // Preempt a scan: the thread whose state has been read takes a few steps, and the scan then goes on.
    plan_turns({{&writer, random_.between(2, 14)}, {self_}});
  } else if (watch_.word == nullptr && (write.locked || policy_.watches_stores) &&
             random_.one_in(stall_until_rewritten_one_in)) {
    // Stall until rewritten: the value just loaded goes stale, or even comes back, before it is used. This
    // also drives a reader that has to try again into its slow path.
    watch_ = {word, self_, random_.among({1U, 2U, 2U, 2U, 3U})};
    hand_over(writer, policy::usual_long_stall);
  }
}

void thread_scheduler::on_watched_write() {
  if (--watch_.writes == 0) hand_over(*std::exchange(watch_, {}).watcher, random_.between(1, 6));
}

// Postpone an access: a load after a fence waits until its word has been written, and a store or an update
// until its word has been read. A thread so acts on the newest value with an old view of memory, or just too
// late for a reader. Each thread postpones one kind of access, since a weak ordering among three threads
// needs them in different roles.
void thread_scheduler::postpone_if_chosen(const void* word, access_role role) {
  const bool follows_fence = std::exchange(self_->has_just_fenced, false);
  // The three roles go round the threads, from a start and in a direction that each schedule draws.
  if ((salt_ % 3 + self_->id * (1 + salt_ / 3 % 2)) % 3 != static_cast<unsigned>(role) || !may_aim()) return;
  if (role == access_role::load ? !follows_fence : random_bits(salt_ + self_->site).one_in(2)) return;
  self_->postponed = {word, role != access_role::load, random_.among({1U, 1U, 2U, 3U})};
  pause_self(policy::usual_long_stall / 3);
}

void thread_scheduler::resume_postponed(const void* word, bool writes) {
  self_->postponed = {};
  for (thread_state& each : threads()) {
    postponed_access& waiting = each.postponed;
    if (waiting.word != word || waiting.writes == writes || !is_asleep(each) || --waiting.conflicts != 0)
      continue;
    waiting = {};
    each.wake_at = 0;
    if (may_aim() && random_.one_in(2)) hand_over(each, 0);
  }
}

// Join during a scan: a thread puts off its join until another, which may have counted the seats by then, is
// preempted after a retire.
void thread_scheduler::before_late_join() {
  if (!policy_.uses_tactics || random_.one_in(3)) return;
  self_->wake_at = operations_ + policy::usual_long_stall;
  self_->is_held_back = true;
  countdown_ = 0;
}

// Rejoin during an adoption: while some thread holds a retired node, a thread that has left stays away until
// another is on a rare path, such as adopting its garbage. Its seat and its garbage are then in other hands.
void thread_scheduler::before_rejoin() {
  const auto holds_garbage = [](const thread_state& each) { return each.recent_nodes.any_retired; };
  if (!policy_.uses_tactics || !may_aim() || std::ranges::none_of(threads(), holds_garbage)) return;
  pause_self(policy::usual_long_stall / 2);
  self_->awaits_adoption = true;
}

bool thread_scheduler::admit_a_rejoiner() {
  thread_state* away =
      choose([this](const thread_state& each) { return each.awaits_adoption && is_asleep(each); });
  if (away == nullptr || !may_aim()) return false;
  hand_over(*away, policy::usual_long_stall);
  self_->is_paused = true;
  return true;
}

void thread_scheduler::admit_a_late_joiner() {
  for (thread_state& each : threads()) {
    if (!each.is_held_back || !is_asleep(each) || random_.one_in(2)) continue;
    each.is_held_back = false;
    each.wake_at = 0;
    if (is_awake(*self_) && turns_.empty()) pause_self(random_.between(1, 8));
  }
}

bool thread_scheduler::is_anyone_paused() {
  return std::ranges::any_of(threads(), [this](const thread_state& each) {
    return is_asleep(each) && (each.is_paused || each.recent_nodes.any_retired);
  });
}

void thread_scheduler::pause_self(unsigned operations) {
  self_->wake_at = operations_ + operations;
  self_->is_paused = true;
  countdown_ = 0;
}

// One rare event is the likeliest thing for another to race with.
void thread_scheduler::resume_a_paused_thread() {
  if (!may_aim() || !random_.one_in(policy_.resume_paused_one_in)) return;
  thread_state* paused =
      choose([this](const thread_state& each) { return each.is_paused && is_asleep(each); });
  if (paused != nullptr) hand_over(*paused, random_.below(3));
}

void thread_scheduler::hand_over(thread_state& next, unsigned stall) {
  self_->wake_at = std::max(self_->wake_at, operations_ + stall);
  next.wake_at = 0;
  plan_turns({{&next}});
}

void thread_scheduler::plan_turns(std::initializer_list<turn> turns) {
  turns_.assign(std::rbegin(turns), std::rend(turns));
  countdown_ = 0;
}

}  // namespace smr::detail::check
