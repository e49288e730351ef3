#include "checker/generate/range_queries.hpp"

#include <algorithm>

namespace smr::detail::check {
namespace {

std::vector<key_type> keys_of(const scenario& plan) {
  std::vector<key_type> keys = plan.hot_keys;
  for (const task& each : plan.prefill) keys.push_back(each.key);
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  return keys;
}

// Around the key of the operation, which others are updating.
void turn_into_query(task& operation, const std::vector<key_type>& keys, random_bits& random) {
  const auto centre = static_cast<unsigned>(std::ranges::lower_bound(keys, operation.key) - keys.begin());
  const unsigned reach = random.among({2U, 6U, 6U, 24U});
  const key_type low = keys[centre - std::min(centre, random.below(reach))];
  const key_type high = keys[std::min<std::size_t>(centre + random.below(reach), keys.size() - 1)];
  operation.what = action::find;
  operation.low = low > 1 && random.one_in(4) ? low - 1 : low;
  operation.high = high < max_key && random.one_in(4) ? high + 1 : high;
  operation.value = random.one_in(6) ? random.between(1, 3) : most_keys;
}

}  // namespace

void add_range_queries(scenario& plan, std::uint64_t seed) {
  random_bits random(random_bits(seed ^ 0x72616e676573)());
  // More often where there are enough keys for a query to climb in a tree.
  if (plan.shape == shape::old || !random.one_in(plan.key_range > 6 ? 3 : 8)) return;
  plan.keys = keys_of(plan);
  const unsigned reader = random.below(static_cast<unsigned>(plan.workers.size()));
  for (script& worker : plan.workers) {
    const unsigned one_in = plan.shape == shape::long_run ? 32 : &worker == &plan.workers[reader] ? 1 : 8;
    for (task& each : worker.tasks) {
      if (each.kind == task_kind::operate && random.one_in(one_in)) turn_into_query(each, plan.keys, random);
    }
  }
}

}  // namespace smr::detail::check
