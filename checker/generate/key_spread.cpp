#include "checker/generate/key_spread.hpp"

#include <algorithm>
#include <utility>

namespace smr::detail::check {
namespace {

// In increasing order.
std::vector<key_type> draw_keys(unsigned count, random_bits& random) {
  enum { same_low_bits, same_high_half, both_halves, across_a_power, anywhere, styles };
  const unsigned style = random.below(styles);
  const unsigned shift = random.among({8U, 16U, 31U, 32U, 32U, 32U, 48U, 54U});
  const key_type fixed = random.between(1, 255);
  const key_type power = key_type{1} << random.among({16U, 31U, 32U, 53U, 61U});
  std::vector<key_type> keys;
  for (key_type i = 0; i < count; ++i) {
    if (style == same_low_bits) keys.push_back(i << shift | fixed);
    if (style == same_high_half) keys.push_back(fixed << 32 | UINT32_MAX / count * (i + 1));
    if (style == both_halves) keys.push_back(i / 2 << 32 | (i % 2 << 31 | fixed));
    if (style == across_a_power) keys.push_back(power - count / 2 + i);
    if (style == anywhere) keys.push_back(max_key / count * i + 1 + random() % (max_key / count));
  }
  if (random.one_in(3)) keys.front() = 1;
  if (random.one_in(3)) keys.back() = max_key;
  return keys;
}

}  // namespace

void spread_keys_and_values(scenario& plan, random_bits& random, bool sequence) {
  const std::vector<key_type> keys = draw_keys(static_cast<unsigned>(plan.key_range), random);
  bool has_largest = false;
  const auto spread = [&](task& each) {
    if (each.kind != task_kind::operate) return;
    if (!sequence) each.key = keys[each.key - 1];
    // The factor is odd, so that the values of a queue or stack stay distinct, and none is 0.
    each.value *= 0x9e3779b97f4a7c15;
    if (!random.one_in(8) || (sequence && std::exchange(has_largest, true))) return;
    each.value = sequence || random.one_in(2) ? UINT64_MAX : 0;
  };
  std::ranges::for_each(plan.prefill, spread);
  for (script& worker : plan.workers) std::ranges::for_each(worker.tasks, spread);
  for (key_type& key : plan.hot_keys) key = keys[key - 1];
  plan.spread_keys = keys;
}

bool narrow_keys_and_values(scenario& plan) {
  const std::vector<key_type> keys = std::exchange(plan.spread_keys, {});
  if (keys.empty()) return false;
  const auto count_up_to = [&keys](key_type key) {
    return static_cast<key_type>(std::ranges::upper_bound(keys, key) - keys.begin());
  };
  value_type last_value = 1000;
  const auto narrow = [&](task& each) {
    if (each.kind != task_kind::operate) return;
    each.key = count_up_to(each.key);
    if (each.is_range()) {
      each.low = count_up_to(each.low - 1) + 1;
      each.high = count_up_to(each.high);
    } else {
      each.value = ++last_value;
    }
  };
  std::ranges::for_each(plan.prefill, narrow);
  for (script& worker : plan.workers) std::ranges::for_each(worker.tasks, narrow);
  for (key_type& key : plan.hot_keys) key = count_up_to(key);
  for (key_type& key : plan.keys) key = count_up_to(key);
  return true;
}

}  // namespace smr::detail::check
