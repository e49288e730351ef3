#include "tools/check/scenario.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "tools/check/machine/scheduler.hpp"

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

class author {
 public:
  author(const subject_type& pair, std::uint64_t seed)
      : pair_(pair), random_(random_bits(seed)()), sequence_(is_sequence(pair.structure.kind)) {}

  scenario write() {
    plan_.measures_growth = pair_.scheme.bounds_garbage && random_.one_in(64);
    choose_settings();
    !sequence_ && !plan_.measures_growth && random_.one_in(12) ? prefill_many() : prefill_few();
    write_scripts();
    plan_.config.max_threads = plan_.workers.size() + random_.below(2);
    plan_.reads_back = !random_.one_in(4);
    plan_.policy =
        policy::draw(random_, static_cast<unsigned>(plan_.workers.size()), pair_.scheme.neutralizes);
    plan_.scheduler_seed = random_();
    return std::move(plan_);
  }

 private:
  void choose_settings() {
    using enum free_policy;
    plan_.config = pair_.stressed(random_);
    plan_.config.free = random_.among({batch, batch, batch, batch, batch, amortized, pool, never});
    plan_.reuses_addresses = random_.one_in(3);
    plan_.structures = random_.one_in(8) ? 2 : 1;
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

  void write_scripts() {
    plan_.workers.resize(random_.among({2U, 2U, 3U, 3U, 3U, 3U, max_workers, max_workers}));
    const mix* usual = random_.among({&balanced, &updating, &replacing, &replacing});
    const unsigned longest = random_.among({4U, 10U, 16U, 24U});
    const bool turnover = random_.one_in(4);
    for (script& worker : plan_.workers) {
      worker.joins_late = turnover && random_.one_in(2);
      const mix* own = random_.one_in(3) ? random_.among({&growing, &shrinking, &reading}) : usual;
      write_tasks(worker.tasks, *own, random_.between(longest / 3, longest), turnover);
    }
    if (plan_.measures_growth) {
      plan_.workers[0].tasks.push_back({{}, chore::hold});
      plan_.workers[1].tasks.push_back({{}, chore::churn});
    }
  }

  void write_tasks(std::vector<task>& tasks, const mix& actions, unsigned count, bool turnover) {
    tasks.reserve(count + 4);
    for (; count > 0; --count) {
      const unsigned structure = random_.below(plan_.structures);
      const action what = actions[random_.below(8)];
      tasks.push_back(operation(what, structure, first_hot_key_ + random_.below(hot_keys_)));
      if (random_.one_in(40))
        tasks.push_back({{.structure = structure, .value = random_.between(1, 16)}, chore::stall});
      if (turnover && random_.one_in(5)) tasks.insert(tasks.end(), {{{}, chore::leave}, {{}, chore::join}});
    }
  }

  task operation(action what, unsigned structure, key_type key) {
    if (sequence_) return {{what == ins || what == put ? ins : era, structure, 0, ++last_value_}};
    return {{what, structure, key, ++last_value_}};
  }

  const subject_type& pair_;
  random_bits random_;
  bool sequence_;
  scenario plan_;
  key_type first_hot_key_ = 1;
  unsigned hot_keys_ = 1;
  value_type last_value_ = 1000;  // Far from the keys, so that the two cannot be mistaken.
};

}  // namespace

scenario scenario::draw(const subject_type& pair, std::uint64_t seed) { return author(pair, seed).write(); }

}  // namespace smr::detail::check
