#include "tools/check/schedule.hpp"

#include <algorithm>
#include <array>
#include <bitset>
#include <string>

#include "tools/check/machine/calls.hpp"
#include "tools/check/machine/ledger.hpp"
#include "tools/check/machine/scheduler.hpp"

namespace smr::detail::check {
namespace {

constexpr task set_up{{}, chore::set_up};
constexpr task join{{}, chore::join};
constexpr task leave{{}, chore::leave};
constexpr task tear_down{{}, chore::tear_down};

// Reused, so that a schedule allocates little.
host_vector<call> history;
host_vector<std::size_t> stores_issued;  // by the thread of each call, when the call returned

class performance {
 public:
  performance(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events)
      : pair_(pair), plan_(plan), events_(events) {}

  // What thread 0 does.
  void direct() {
    std::unique_ptr<member> self;
    perform(self, set_up);
    perform(self, join);
    for (const task& each : plan_.prefill) perform(self, each);
    perform(self, leave);
    scheduler.run_workers(static_cast<unsigned>(plan_.workers.size()), work_);
    extend_calls_until_visible();
    for (unsigned structure = 0; structure < plan_.structures; ++structure) inspect(structure);
    if (plan_.reads_back && !plan_.measures_growth) {
      perform(self, join);
      is_sequence(pair_.structure.kind) ? pop_everything(*self) : look_up_used_keys(*self);
      perform(self, leave);
    }
    perform(self, tear_down);
    node_ledger::require_no_leak(pair_.scheme.leaks, plan_.config.free == free_policy::never);
  }

  // Told only if the history is in order, since a wrong result makes the better story.
  [[nodiscard]] bool contents_differ() const { return contents_differ_; }

 private:
  struct contents {
    std::uint64_t size = 0;
    std::uint64_t sum = 0;
  };

  void work(const script& mine) {
    std::unique_ptr<member> self;
    if (mine.joins_late) scheduler.line_up();
    perform(self, join);
    if (!mine.joins_late) scheduler.line_up();
    for (const task& each : mine.tasks) perform(self, each);
    perform(self, leave);
    ++finished_;
  }

  void perform(std::unique_ptr<member>& self, const task& next) {
    scheduler.step(step_kind::boundary);
    journal.note(deed::began, &next);
    switch (next.chore) {
      case chore::operate:
        operate(*self, next);
        break;
      case chore::join:
        self = subject_->join();
        break;
      case chore::leave:
        self.reset();
        break;
      case chore::stall:
        stall(*self, next);
        break;
      case chore::hold:
        hold(*self);
        break;
      case chore::churn:
        churn(*self);
        break;
      case chore::set_up:
        subject_ = pair_.make(plan_.config, plan_.key_range, plan_.structures).release();
        break;
      case chore::tear_down:
        finish();
        break;
    }
    journal.note(deed::ended);
    scheduler.complete_operation();
  }

  std::optional<value_type> operate(member& self, const request& asked) {
    const std::uint64_t began = scheduler.tick();
    const std::optional<value_type> result = self.apply(asked.structure, asked.what, asked.key, asked.value);
    if (!plan_.measures_growth) {
      history.push_back({asked, result, scheduler.self().id, began, scheduler.tick()});
      stores_issued.push_back(scheduler.self().stores.issued());
    }
    if (result && asked.what != action::find) account(asked, *result);
    scheduler.complete_operation();
    return result;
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

  static void stall(member& self, const task& how) {
    std::uint64_t until = scheduler.operations() + how.value;
    const auto sleep = [](void* time) { scheduler.doze(*static_cast<std::uint64_t*>(time)); };
    self.stall(how.structure, sleep, &until);
  }

  void hold(member& self) {
    const auto sleep = [](void* argument) {
      auto& play = *static_cast<performance*>(argument);
      play.holding_ = true;
      while (!play.churned_) {
        scheduler.doze(thread_scheduler::never);
        if (!play.churned_) wait();
      }
    };
    self.stall(0, sleep, this);
  }

  // The bound is the scheme's own affair, so this asks only that garbage reach a peak: it watches stretches
  // of doubling length, until one stays below the peak of those before.
  void churn(member& self) {
    // The claim is about a thread that stalls. One that runs on and starves is allowed to hold more.
    while (!holding_ || finished_ + 2 < plan_.workers.size()) wait();
    random_bits random(plan_.scheduler_seed);
    std::uint64_t peak = 0;
    unsigned operations = 32;
    for (; operations <= 4096; operations *= 2) {
      const std::uint64_t earlier = peak;
      for (unsigned done = 0; done < operations; ++done) {
        const key_type key = 1 + random.below(static_cast<unsigned>(plan_.key_range));
        operate(self, {done % 2 == 0 ? action::insert : action::erase, 0, key, key});
        peak = std::max(peak, ledger.garbage());
      }
      if (operations > 32 && peak == earlier) break;
    }
    if (operations > 4096 && ledger.garbage() > ledger.retired() / 16) {
      fail(fault::unbounded_garbage, "under a stalled thread, garbage kept growing, to " +
                                         std::to_string(ledger.garbage()) + " of " +
                                         std::to_string(ledger.retired()) + " retired nodes");
    }
    churned_ = true;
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
    contents_differ_ |= found.size != expected_[structure].size || found.key_sum != expected_[structure].sum;
    scheduler.complete_operation();
  }

  void look_up_used_keys(member& self) {
    std::array<std::bitset<256>, 2> seen;
    for (const script& worker : plan_.workers) {
      for (const task& each : worker.tasks) {
        if (each.chore != chore::operate || seen[each.structure][each.key]) continue;
        seen[each.structure][each.key] = true;
        operate(self, {action::find, each.structure, each.key});
      }
    }
  }

  void pop_everything(member& self) {
    for (unsigned structure = 0; structure < plan_.structures; ++structure) {
      // One that never runs empty must not keep us here.
      for (std::size_t most = history.size(); most > 0 && operate(self, {action::erase, structure});) --most;
    }
  }

  void finish() {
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
  const std::function<void(unsigned)> work_ = [this](unsigned id) { work(plan_.workers[id - 1]); };
  subject* subject_ = nullptr;  // Not owned: after a finding, its destructor must not run.
  std::array<contents, 2> expected_;
  bool contents_differ_ = false;
  std::size_t finished_ = 0;  // workers
  bool holding_ = false;
  bool churned_ = false;
};

}  // namespace

outcome play(const subject_type& pair, const scenario& plan, host_vector<totals::event>& events,
             bool keep_journal) {
  history.clear();
  stores_issued.clear();
  journal.start(keep_journal);
  ledger.reset(plan.reuses_addresses);
  performance show(pair, plan, events);
  outcome result{scheduler.run(plan.policy, plan.scheduler_seed, [&show] { show.direct(); }), {}};
  if (result.finding) return result;
  result.unexplained = unexplained_calls(pair.structure.kind, history);
  if (!result.unexplained.empty()) {
    result.finding = {fault::not_linearizable, "no order of these operations explains their results"};
  } else if (show.contents_differ()) {
    result.finding = {fault::broken_structure, "inspect() finds other contents than the updates have left"};
  }
  return result;
}

}  // namespace smr::detail::check
