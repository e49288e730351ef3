#include "checker/generate/scenario.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "checker/generate/key_spread.hpp"
#include "checker/generate/range_queries.hpp"
#include "checker/scheduler/scheduler.hpp"

namespace smr::detail::check {
namespace {

// Eight equally likely actions. In a queue or stack, a put pushes and a find pops.
using mix = std::array<action, 8>;
constexpr action ins = action::insert, put = action::put, era = action::erase, fnd = action::find;
constexpr mix balanced{ins, ins, put, put, era, era, fnd, fnd};
constexpr mix updating{ins, ins, ins, put, era, era, era, era};
constexpr mix replacing{put, put, put, put, put, put, era, era};
constexpr mix growing{ins, ins, ins, ins, ins, put, put, era};
constexpr mix shrinking{era, era, era, era, era, era, put, ins};
constexpr mix reading{fnd, fnd, fnd, fnd, fnd, fnd, ins, era};

// The shape follows from the seed by rule and not by chance, so that any run has its share of each. The
// costly shapes are rarer after the default run, and under `cpp`, which adds nothing to what they are for.
shape shape_of(std::uint64_t seed, memory_model model) {
  const std::uint64_t thinning = seed > 20'000 || model == memory_model::cpp ? 9 : 1;
  if (seed % (5'000 * thinning) == 2'500 && model == memory_model::tso) return shape::old;
  if (seed % (250 * thinning) == 150) return shape::long_run;
  return seed % (50 * thinning) == 25 ? shape::wide : shape::brief;
}

class scenario_generator {
 public:
  scenario_generator(const subject_type& pair, std::uint64_t seed, memory_model model)
      : pair_(pair),
        seed_(seed),
        model_(model),
        random_(random_bits(model == memory_model::tso ? seed : -seed)()),
        rare_random_(~seed),
        sequence_(is_sequence(pair.structure.kind)) {}

  scenario generate() {
    plan_.shape = shape_of(seed_, model_);
    const bool wants_stalled_test = pair_.scheme.bounds_garbage && random_.one_in(64);
    choose_settings();
    !sequence_&& plan_.shape != shape::old&& random_.one_in(12) ? prefill_many() : prefill_few();
    plan_.shape == shape::brief || plan_.shape == shape::wide ? write_short_scripts() : write_long_scripts();
    if (plan_.shape == shape::wide || (plan_.shape == shape::long_run && rare_random_.one_in(4)))
      add_many_workers();
    choose_garbage_test(wants_stalled_test);
    const auto workers = static_cast<unsigned>(plan_.workers.size());
    const unsigned most_workers =
        plan_.garbage_test == garbage_test_kind::none ? workers : std::max(workers, 4U);
    plan_.config.max_threads = most_workers + random_.below(2);
    plan_.reads_back = !random_.one_in(4) && plan_.shape != shape::old;
    choose_policy(workers);
    plan_.policy.workers = most_workers;
    plan_.scheduler_seed = random_();
    for (unsigned key = 0; key < hot_keys_; ++key) plan_.hot_keys.push_back(first_hot_key_ + key);
    if (plan_.shape != shape::old && rare_random_.one_in(4))
      spread_keys_and_values(plan_, rare_random_, sequence_);
    if (pair_.structure.value_bytes.offered && plan_.shape == shape::brief && seed_ % 16 == 7)
      plan_.config.value_bytes = 1 + seed_ / 16 % 24;
    // Any key fits in 19 digits.
    if (pair_.structure.key_bytes.offered && plan_.shape == shape::brief && seed_ % 16 == 11)
      plan_.config.key_bytes = 19 + seed_ / 16 % 8;
    if (pair_.has_range) add_range_queries(plan_, seed_);
    if (plan_.shape == shape::brief) aim_at_rare_shapes_and_restarts();
    if (wants_raised_thresholds()) raise_thresholds();
    choose_sockets();
    if (has_defaults_) plan_.config = plan_.config.resolved(pair_.tunables);
    for (script& worker : plan_.workers) {
      for (std::uint32_t i = 0; i < worker.tasks.size(); ++i) worker.tasks[i].number = i + 1;
    }
    return std::move(plan_);
  }

 private:
  void choose_settings() {
    using enum free_policy;
    has_defaults_ = plan_.shape == shape::old ? old_variant() % 2 == 1
                                              : plan_.shape != shape::brief &&
                                                    rare_random_.one_in(plan_.shape == shape::wide ? 8 : 2);
    if (!has_defaults_) plan_.config = pair_.stressed(random_);
    plan_.config.free = random_.among({batch, batch, batch, batch, batch, amortized, pool, never});
    plan_.type_stable = pair_.scheme.type_stable;
    if (plan_.type_stable) plan_.config.free = pool;
    plan_.real_bags = has_defaults_ || (plan_.shape != shape::brief && rare_random_.one_in(2));
    reuses_addresses_ = random_.one_in(3);
    plan_.structures = random_.one_in(8) ? 2 : 1;
  }

  void aim_at_rare_shapes_and_restarts() {
    // A small limit on a structure's tunable is likely to be one of its shape, such as its height.
    constexpr std::uint64_t small_limit = 64;
    if (rare_random_.one_in(8)) {
      for (const tunable& each : pair_.structure_tunables) {
        if (each.most > small_limit || rare_random_.one_in(2)) continue;
        plan_.config.set(each.name, each.most);
        plan_.exceeds_stress_ranges = true;
      }
    }
    if (pair_.scheme.has_slots() && pair_.structure.slots > 8 && rare_random_.one_in(2))
      plan_.slot_rotation = rare_random_.below(pair_.structure.slots);
    // Range queries are the searches that write most.
    if (pair_.scheme.restart() == restart_kind::asynchronous &&
        rare_random_.one_in(plan_.keys.empty() ? 8 : 2))
      plan_.policy.restart_at_write_one_in = rare_random_.among({4U, 8U, 24U});
  }

  // Thresholds are raised more often where threads leave, since leaving has to settle the work put off.
  [[nodiscard]] bool wants_raised_thresholds() const {
    return plan_.shape == shape::brief && plan_.garbage_test == garbage_test_kind::none &&
           (seed_ % 6 == 2 || (has_turnover_ && seed_ % 3 == 1));
  }

  // Most stress ranges make a scheme act at every retire, which hides the bugs in work that it puts off. The
  // values are powers of two below the default, since a header that accepts both ends likely accepts those.
  void raise_thresholds() {
    constexpr std::uint64_t highest = 8;
    for (const tunable& each : pair_.tunables) {
      const std::uint64_t raised = rare_random_.among<std::uint64_t>({2, 2, 2, 4, 4, highest});
      if (each.value <= highest || raised <= plan_.config.get(each.name) || rare_random_.one_in(6) ||
          std::ranges::count(pair_.structure_tunables, each.name, &tunable::name) != 0)
        continue;
      plan_.config.set(each.name, raised);
      plan_.exceeds_stress_ranges = true;
    }
  }

  void choose_sockets() {
    random_bits own(random_bits(~seed_)());
    plan_.sockets = {.count = own.among({1U, 2U, 2U, 2U, 3U, 4U, 4U, 8U}), .seed = own()};
  }

  // The four old schedules of a default run have all combinations of default tunables and a very long stall.
  [[nodiscard]] unsigned old_variant() const { return seed_ / 5'000 % 4; }

  void choose_garbage_test(bool stalled) {
    const bool is_long = plan_.shape >= shape::long_run;
    if (stalled || (pair_.scheme.bounds_garbage && is_long && rare_random_.one_in(4))) {
      plan_.garbage_test = garbage_test_kind::stalled;
    } else if (!pair_.scheme.leaks && (is_long || rare_random_.one_in(plan_.shape == shape::wide ? 8 : 64))) {
      plan_.garbage_test = garbage_test_kind::fair;
    }
    // Default thresholds take long to reach, and so does any threshold with many threads.
    plan_.allows_long_test = plan_.shape == shape::old ||
                             (model_ == memory_model::tso && !has_defaults_ && plan_.workers.size() <= 24);
    if (plan_.workers.size() > 72) plan_.garbage_test = garbage_test_kind::none;
    if (plan_.config.free == free_policy::never && (is_long || plan_.garbage_test != garbage_test_kind::none))
      plan_.config.free = free_policy::batch;
  }

  void choose_policy(unsigned workers) {
    policy& rules = plan_.policy =
        policy::draw(random_, workers, pair_.scheme.restart() != restart_kind::never, model_);
    rules.reuses_addresses = reuses_addresses_;
    rules.has_pool = plan_.config.free == free_policy::pool;
    rules.steps_everywhere = plan_.shape == shape::brief && rare_random_.one_in(32);
    // A branch could make a test of the garbage unfair.
    rules.logs_encounters = plan_.shape == shape::brief && plan_.garbage_test == garbage_test_kind::none;
    rules.detects_races |=
        plan_.shape != shape::old && (rules.steps_everywhere || seed_ <= 200 || rare_random_.one_in(4));
    if (plan_.shape == shape::brief && model_ == memory_model::cpp && workers > 2 && seed_ % 3 == 0)
      rules = rules.with_postponed_accesses(rare_random_);
    if (plan_.shape < shape::long_run) return;
    rules.quantum = std::max(rules.quantum, plan_.shape == shape::old ? 150U : 24U);
    rules.long_stall = rules.stall_until_free = longest_stall_;
  }

  void prefill_few() {
    hot_keys_ = random_.among({1U, 2U, 3U, 3U, 4U, 4U, 6U});
    plan_.key_range = hot_keys_;
    for (unsigned structure = 0; structure < plan_.structures; ++structure) {
      for (key_type key = 1; key <= hot_keys_; ++key) {
        if (!random_.one_in(sequence_ ? 2 : 4)) plan_.prefill.push_back(operation(ins, structure, key));
      }
    }
  }

  // Enough keys for a tree to rebalance. Erasing most of them again leaves nodes that are about to merge.
  void prefill_many() {
    const unsigned range = random_.one_in(8) ? random_.between(64, 128) : random_.between(8, 40);
    std::vector<key_type> keys(range);
    std::iota(keys.begin(), keys.end(), 1);
    if (!random_.one_in(3)) {
      for (unsigned i = 1; i < range; ++i) std::swap(keys[i], keys[random_.below(i + 1)]);
    }
    std::erase_if(keys, [this](key_type /*key*/) { return random_.one_in(4); });
    for (const key_type key : keys) plan_.prefill.push_back(operation(ins, 0, key));
    if (random_.one_in(2)) {
      for (const key_type key : keys) {
        if (!random_.one_in(3)) plan_.prefill.push_back(operation(era, 0, key));
      }
    }
    plan_.key_range = range;
    hot_keys_ = std::min(range, random_.among({6U, 12U, 24U}));
    first_hot_key_ = random_.between(1, range - hot_keys_ + 1);
  }

  void write_short_scripts() {
    plan_.workers.resize(random_.among({2U, 2U, 3U, 3U, 3U, 3U, 4U, 4U}));
    const mix* usual = random_.among({&balanced, &updating, &replacing, &replacing});
    const unsigned longest = random_.among({4U, 10U, 16U, 24U});
    has_turnover_ = random_.one_in(4);
    for (script& worker : plan_.workers) {
      worker.joins_late = has_turnover_ && random_.one_in(2);
      // Where nobody leaves, a late thread gets a seat that no scan has seen.
      if (!has_turnover_ && &worker == &plan_.workers.back() && plan_.workers.size() > 2)
        worker.joins_late = random_bits(random_bits(seed_ ^ 0x6c617465)()).one_in(4);
      const mix* own = random_.one_in(3) ? random_.among({&growing, &shrinking, &reading}) : usual;
      write_tasks(worker.tasks, *own, random_.between(longest / 3, longest), has_turnover_ ? 5 : 0);
      if (plan_.shape != shape::brief) continue;
      const std::size_t required = worker.tasks.size();
      write_churn(worker.tasks, static_cast<unsigned>(required) + rare_random_.among({0U, 4U, 12U}));
      worker.spare = worker.tasks.size() - required;
    }
  }

  // The first worker does most of the work, and in half of the schedules the second holds a node meanwhile.
  void write_long_scripts() {
    const bool old = plan_.shape == shape::old;
    const unsigned length = old ? 150'000 : random_.among({600U, 1'200U, 2'400U, 6'000U});
    const bool holds = old ? old_variant() % 3 != 0 : random_.one_in(2);
    const unsigned leave_one_in = old ? 0 : random_.among({0U, 0U, 20U, 300U});
    plan_.most_effort = std::uint64_t{length} * 1'500;
    longest_stall_ = holds ? length / random_.among({1U, 2U, 8U}) : policy::usual_long_stall;
    plan_.workers.resize(random_.between(2, old ? 3 : 4));
    for (script& worker : plan_.workers) {
      const bool first = &worker == plan_.workers.data();
      const auto others = static_cast<unsigned>(plan_.workers.size() - 1);
      first ? write_churn(worker.tasks, length)
            : write_tasks(worker.tasks, balanced, length / 2 / others, leave_one_in);
    }
    if (holds) {
      std::vector<task>& tasks = plan_.workers[1].tasks;
      tasks.insert(tasks.begin(), {{.value = random_.between(length / 2, length)}, task_kind::stall});
    }
    std::swap(plan_.workers[0], plan_.workers[random_.below(static_cast<unsigned>(plan_.workers.size()))]);
  }

  // Every other operation retires a node.
  void write_churn(std::vector<task>& tasks, unsigned count) {
    while (tasks.size() < count) {
      const unsigned structure = random_.below(plan_.structures);
      const key_type key = first_hot_key_ + random_.below(hot_keys_);
      tasks.insert(tasks.end(), {operation(era, structure, key), operation(ins, structure, key)});
    }
  }

  // Some of the workers so far get the last seats. Of the rest some work, and some only join and
  // leave.
  void add_many_workers() {
    unsigned total = rare_random_.among({6U, 9U, 12U, 17U, 18U, 24U});
    if (plan_.shape == shape::wide && rare_random_.one_in(4))
      total = rare_random_.among({34U, 36U, 66U, 68U, 72U});
    if (plan_.shape == shape::wide && rare_random_.one_in(40))
      total = rare_random_.among({132U, max_workers});
    const unsigned busy = std::min(total, rare_random_.among({0U, 4U, 24U}));
    const bool turnover = rare_random_.one_in(3);
    const auto late_seats = rare_random_.between(1, static_cast<unsigned>(plan_.workers.size()));
    while (plan_.workers.size() < total) {
      script extra;
      if (rare_random_.below(total) < busy)
        write_tasks(extra.tasks, balanced, rare_random_.between(1, 6), turnover ? 3 : 0);
      const unsigned seat = rare_random_.below(static_cast<unsigned>(plan_.workers.size()) - late_seats + 1);
      plan_.workers.insert(plan_.workers.begin() + seat, std::move(extra));
    }
  }

  void write_tasks(std::vector<task>& tasks, const mix& actions, unsigned count, unsigned leave_one_in) {
    tasks.reserve(count + 4);
    for (; count > 0; --count) {
      const unsigned structure = random_.below(plan_.structures);
      const action what = actions[random_.below(8)];
      tasks.push_back(operation(what, structure, first_hot_key_ + random_.below(hot_keys_)));
      if (random_.one_in(40))
        tasks.push_back({{.structure = structure, .value = random_.between(1, 16)}, task_kind::stall});
      if (random_.one_in(leave_one_in))
        tasks.insert(tasks.end(), {{{}, task_kind::leave}, {{}, task_kind::join}});
    }
  }

  task operation(action what, unsigned structure, key_type key) {
    if (sequence_) return {{what == ins || what == put ? ins : era, structure, 0, ++last_value_}};
    return {{what, structure, key, ++last_value_}};
  }

  const subject_type& pair_;
  std::uint64_t seed_;
  memory_model model_;
  random_bits random_;
  random_bits rare_random_;  // for the choices that leave most schedules unchanged
  bool sequence_;
  bool has_defaults_ = false;  // for its tunables
  bool reuses_addresses_ = false;
  bool has_turnover_ = false;  // Workers leave and join again.
  unsigned longest_stall_ = 0;
  scenario plan_;
  key_type first_hot_key_ = 1;
  unsigned hot_keys_ = 1;
  value_type last_value_ = 1000;  // Far from the keys, so that the two cannot be mistaken.
};

}  // namespace

scenario scenario::draw(const subject_type& pair, std::uint64_t seed, memory_model model) {
  return scenario_generator(pair, seed, model).generate();
}

}  // namespace smr::detail::check
