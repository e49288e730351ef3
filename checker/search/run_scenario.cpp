#include "checker/search/run_scenario.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>

#include "checker/generate/range_queries.hpp"
#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

constexpr task set_up{{}, task_kind::set_up};
constexpr task join{{}, task_kind::join};
constexpr task leave{{}, task_kind::leave, end_of_thread.task - 1};
constexpr task test_garbage{{}, task_kind::churn};
constexpr task tear_down{{}, task_kind::tear_down};

// Reused, so that a schedule allocates little.
host_vector<call> history;
host_vector<std::size_t> stores_issued;  // by the thread of each call, when the call returned

class scenario_run {
 public:
  scenario_run(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events,
               outcome& result)
      : pair_(pair), plan_(plan), events_(events), result_(result) {}

  void run_main_thread() {
    std::unique_ptr<member> self;
    process.start();
    perform(self, set_up);
    if (subject_ == nullptr) return;
    perform(self, join);
    for (const task& each : plan_.prefill) perform(self, each);
    perform(self, leave);
    scheduler.run_workers(static_cast<unsigned>(plan_.workers.size()), worker_);
    extend_calls_until_visible();
    for (unsigned structure = 0; structure < plan_.structures; ++structure) inspect(structure);
    if (plan_.reads_back) {
      perform(self, join);
      is_sequence(pair_.structure.kind) ? pop_everything(*self) : look_up_hot_keys(*self);
      perform(self, leave);
    }
    if (plan_.garbage_test != garbage_test_kind::none) perform(self, test_garbage);
    perform(self, tear_down);
    node_ledger::require_no_leak(pair_.scheme.leaks, plan_.config.free == free_policy::never);
    process.end();
  }

  // This is reported only if the history is linearizable, since a wrong result says more about the bug.
  [[nodiscard]] std::optional<finding> wrong_contents() const {
    for (unsigned structure = 0; structure < plan_.structures; ++structure) {
      const contents& found = found_[structure];
      const contents& left = expected_at_inspection_[structure];
      if (found.size == left.size && found.sum == left.sum) continue;
      const std::string item = is_sequence(pair_.structure.kind) ? "value" : "key";
      std::string what = "inspect() finds " + std::to_string(found.size) + " " + item +
                         (found.size == 1 ? "" : "s") + " where the updates have left " +
                         std::to_string(left.size);
      if (found.size == left.size) what += ", but other ones";
      if (found.size + 1 == left.size)
        what += "; the sums suggest that " + std::to_string(left.sum - found.sum) + " is missing";
      if (found.size == left.size + 1)
        what += "; the sums suggest that " + std::to_string(found.sum - left.sum) + " is extra";
      return finding{fault::broken_structure, what};
    }
    return std::nullopt;
  }

 private:
  struct contents {
    std::uint64_t size = 0;
    std::uint64_t sum = 0;
  };

  void run_worker(const script& mine) {
    std::unique_ptr<member> self;
    if (mine.joins_late) {
      scheduler.await_start();
      scheduler.before_late_join();
    }
    perform(self, join);
    if (!mine.joins_late) scheduler.await_start();
    std::size_t& begun = result_.tasks_begun[scheduler.self().id - 1];
    for (const task& each : mine.tasks) {
      result_.cut_short |= scheduler.effort() > plan_.most_effort || arena.is_nearly_full();
      if (result_.cut_short && self != nullptr) break;
      if (begun + mine.spare >= mine.tasks.size() && !scheduler.is_anyone_paused()) break;
      ++begun;
      if (each.kind == task_kind::join) scheduler.before_rejoin();
      perform(self, each);
    }
    perform(self, leave);
    process.end_thread();
  }

  void perform(std::unique_ptr<member>& self, const task& next) {
    scheduler.begin_task(next.number);
    scheduler.step(step_kind::boundary);
    scheduler.self().task = &next;
    journal.note(event_kind::began);
    switch (next.kind) {
      case task_kind::operate:
        next.is_range() ? query(*self, next) : static_cast<void>(operate(*self, next));
        break;
      case task_kind::join:
        self = subject_->join();
        break;
      case task_kind::leave:
        self.reset();
        break;
      case task_kind::stall:
        stall_for(*self, next.structure, next.value);
        break;
      case task_kind::churn:
        result_.garbage_test = judge_garbage(*subject_, pair_, plan_);
        break;
      case task_kind::set_up:
        make_subject();
        break;
      case task_kind::tear_down:
        finish();
        break;
    }
    journal.note(event_kind::ended);
    scheduler.self().task = nullptr;
    scheduler.complete_operation();
  }

  // A pair may refuse to serve many threads, or tunables beyond their stress range.
  void make_subject() {
    try {
      subject_ = pair_.make(plan_.config, plan_.key_range, plan_.structures).release();
      ledger.set_in_use(true);
    } catch (const std::logic_error&) {
      if (plan_.workers.size() <= 4 && !plan_.exceeds_stress_ranges) throw;
      result_.refused = true;
    }
  }

  std::optional<value_type> operate(member& self, const task& asked) {
    const std::uint64_t began = scheduler.tick();
    const std::optional<value_type> result = self.apply(asked.structure, asked.what, asked.key, asked.value);
    if (plan_.shape != shape::old) {
      history.push_back({asked, result, scheduler.self().id, began, scheduler.tick()});
      stores_issued.push_back(scheduler.self().stores.issued());
    }
    if (journal.is_kept() && scheduler.self().task == &asked) result_.results.push_back({&asked, result});
    if (result && asked.what != action::find) account(asked, *result);
    scheduler.complete_operation();
    return result;
  }

  void query(member& self, const task& asked) {
    std::array<map_entry, most_keys> room;
    const std::uint64_t began = scheduler.tick();
    const std::size_t count = self.range(asked.structure, asked.low, asked.high, {room.data(), asked.value});
    if (journal.is_kept())
      result_.results.push_back({&asked, {}, {room.data(), room.data() + std::min(count, room.size())}});
    const call made{asked, std::nullopt, scheduler.self().id, began, scheduler.tick()};
    if (count > asked.value || !add_lookups(history, made, {room.data(), count}, plan_.keys))
      fail(fault::not_linearizable,
           "a range query's keys do not ascend, are out of bounds or were never used");
    stores_issued.resize(history.size(), scheduler.self().stores.issued());
    scheduler.complete_operation();
  }

  void account(const request& asked, value_type result) {
    contents& expected = expected_[asked.structure];
    const bool removed = asked.what == action::erase;
    const std::uint64_t item = !is_sequence(pair_.structure.kind) ? asked.key
                               : removed                          ? result
                                                                  : asked.value;
    expected.size += removed ? -std::uint64_t{1} : 1;
    expected.sum += removed ? -item : item;
  }

  // On x86 an operation may return while its stores are in the buffer. It lasts until others can see them.
  static void extend_calls_until_visible() {
    for (std::size_t i = 0; i < history.size(); ++i) {
      const store_buffer& stores = scheduler.threads()[history[i].thread].stores;
      history[i].ended = std::max(history[i].ended, stores.visible_at(stores_issued[i]));
    }
  }

  void inspect(unsigned structure) {
    const inspection found = subject_->inspect(structure);
    if (!found.defect.empty()) fail(fault::broken_structure, found.defect);
    found_[structure] = {found.size, found.key_sum};
    expected_at_inspection_ = expected_;
    scheduler.complete_operation();
  }

  void look_up_hot_keys(member& self) {
    for (unsigned structure = 0; structure < plan_.structures; ++structure) {
      for (const key_type key : plan_.hot_keys) operate(self, {{action::find, structure, key}});
    }
  }

  void pop_everything(member& self) {
    for (unsigned structure = 0; structure < plan_.structures; ++structure) {
      // One that never runs empty must not keep us here.
      for (std::size_t most = history.size(); most > 0 && operate(self, {{action::erase, structure}});)
        --most;
    }
  }

  void finish() {
    ledger.set_in_use(false);
    subject_->tear_down();
    totals sum = subject_->totals();
    sum.events.insert(sum.events.end(), sum.transactions.begin(), sum.transactions.end());
    events_.resize(sum.events.size());
    for (std::size_t i = 0; i < events_.size(); ++i)
      events_[i] = {sum.events[i].name, events_[i].count + sum.events[i].count};
    delete subject_;
  }

  const subject_type& pair_;
  const scenario& plan_;
  host_vector<totals::event>& events_;
  outcome& result_;
  const std::function<void(unsigned)> worker_ = [this](unsigned id) { run_worker(plan_.workers[id - 1]); };
  subject* subject_ = nullptr;  // Not owned: after a finding, its destructor must not run.
  std::array<contents, 2> expected_;
  std::array<contents, 2> expected_at_inspection_;
  std::array<contents, 2> found_;  // by inspect()
};

// C++ has no common time, so a thread need not see what another has finished. The workers' calls are made to
// last longer and longer, since an order is quickest to find near the real one, until all overlap.
std::vector<call> unexplained_at_any_time(structure_kind kind, bool& linearizability_timeout) {
  std::uint64_t last_end = 0;
  for (const call& each : history) last_end = std::max(last_end, each.thread != 0 ? each.ended : 0);
  for (std::uint64_t delay = 32;; delay *= 4) {
    host_vector<call> widened = history;
    for (call& each : widened) {
      if (each.thread != 0) each.ended = std::min(each.ended + delay, last_end);
    }
    std::vector<call> culprits = unexplained_calls(kind, widened, &linearizability_timeout);
    if (culprits.empty() || delay >= last_end) return culprits;
  }
}

}  // namespace

outcome run_scenario(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events) {
  history.clear();
  stores_issued.clear();
  outcome result;
  result.tasks_begun.resize(plan.workers.size());
  scenario_run run(pair, plan, events, result);
  result.finding = execution.run(plan, [&run] { run.run_main_thread(); });
  result.steps = scheduler.now();
  result.last_progress = scheduler.last_progress();
  result.weak_accesses = weak_choices.taken().size();
  if (result.finding && !is_race_on_node(*result.finding)) return result;
  result.unexplained = unexplained_calls(pair.structure.kind, history, &result.linearizability_timeout);
  if (!result.unexplained.empty() && result.weak_accesses != 0)
    result.unexplained = unexplained_at_any_time(pair.structure.kind, result.linearizability_timeout);
  if (!result.unexplained.empty()) {
    result.finding = {fault::not_linearizable, "no order of these operations explains their results"};
  } else if (const std::optional<finding> wrong = run.wrong_contents()) {
    result.finding = wrong;
  }
  return result;
}

}  // namespace smr::detail::check
