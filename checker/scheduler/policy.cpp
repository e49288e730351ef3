#include "checker/scheduler/policy.hpp"

namespace smr::detail::check {
namespace {

// The settings of the tactics that can get in each other's way.
constexpr std::array competing_tactics{&policy::stall_one_in,
                                       &policy::straggler,
                                       &policy::stall_at_garbage_one_in,
                                       &policy::stall_at_rare_path_one_in,
                                       &policy::stall_at_update_one_in,
                                       &policy::stall_retirer_one_in,
                                       &policy::resume_paused_one_in,
                                       &policy::overtake_scan_one_in,
                                       &policy::preempt_scan_one_in,
                                       &policy::stall_until_rewritten_one_in};

// Draws preemptions towards one kind of step. A bug tends to need several at the same rare place.
void favour(policy& drawn, step_kind kind, random_bits& random) {
  policy::cost& cost = drawn.costs[static_cast<std::size_t>(kind)];
  const bool common = kind <= step_kind::write;
  const auto weight = static_cast<int>(drawn.quantum >> (common ? random.between(2, 4) : random.below(2)));
  (random.one_in(2) ? cost.before : cost.after) += weight;
}

}  // namespace

weak_access_rates weak_access_rates::draw(random_bits& random) {
  return {.stale_in_nodes = random.among({0U, 0U, 1U, 4U, 12U}),
          .stale_elsewhere = random.among({0U, 0U, 1U, 4U, 12U}),
          .focus_one_in = random.among({0U, 3U, 3U, 8U}),
          .seeks_garbage = random.one_in(2),
          .early_store_one_in = random.among({0U, 2U, 8U}),
          .spurious_one_in = random.among({0U, 2U, 8U})};
}

policy policy::draw(random_bits& random, unsigned workers, bool with_signals, memory_model model) {
  policy drawn;
  drawn.model = model;
  drawn.with_signals = with_signals;
  drawn.workers = workers;
  drawn.by_priority = random.one_in(4);
  drawn.quantum = random.among({3U, 10U, 24U, 24U, 60U, 60U, 150U, 400U});
  for (unsigned favourites = random.below(3); favourites > 0; --favourites)
    favour(drawn, static_cast<step_kind>(random.below(step_kinds)), random);
  if (with_signals && !random.one_in(4)) favour(drawn, step_kind::signal, random);
  drawn.stall_one_in = random.among({0U, 2U, 4U, 12U});
  drawn.longest_stall = random.among({3U, 8U, 20U});
  drawn.straggler = random.one_in(2) ? random.between(1, workers) : 0;
  drawn.uses_tactics = true;
  drawn.preempt_after_protect_one_in = random.among({0U, 3U, 10U});
  drawn.stalls_until_free = !random.one_in(3);
  drawn.stall_until_free = random.among({4U, 12U, usual_long_stall, usual_long_stall});
  drawn.stall_at_garbage_one_in = random.among({0U, 2U, 4U});
  drawn.stall_until_reuse_one_in = random.among({0U, 1U, 2U});
  drawn.follows_loads = random.one_in(3);
  drawn.stall_at_rare_path_one_in = random.among({0U, 2U, 3U, 4U});
  drawn.stall_at_update_one_in = random.among({0U, 0U, 6U, 12U});
  drawn.stall_retirer_one_in = random.among({0U, 0U, 2U, 4U});
  drawn.resume_paused_one_in = random.among({0U, 0U, 3U, 8U});
  drawn.overtake_scan_one_in = random.among({0U, 0U, 3U, 8U});
  drawn.preempt_scan_one_in = random.among({0U, 0U, 3U, 8U});
  drawn.stall_until_rewritten_one_in = random.among({0U, 1U, 1U, 4U});
  drawn.drains_after_turns = random.one_in(2);
  drawn.watches_stores = random.one_in(3);
  // Half of the schedules have only a few of the tactics that compete.
  if (random.one_in(2)) {
    for (const auto tactic : competing_tactics) {
      if (random.one_in(2)) drawn.*tactic = 0;
    }
  }
  drawn.buffering = random.among({buffering::none, buffering::random, buffering::lazy, buffering::lazy});
  drawn.latest_signal = random.among({0U, 8U, 200U, 200U});
  if (model == memory_model::cpp) {
    drawn.buffering = buffering::none;
    drawn.weak_access_rates = weak_access_rates::draw(random);
    drawn.detects_races = true;
  }
  return drawn;
}

policy policy::fair() { return {.quantum = 200, .buffering = buffering::none}; }

policy policy::with_short_stalls() const {
  policy changed_policy = *this;
  changed_policy.long_stall = changed_policy.stall_until_free = usual_long_stall;
  return changed_policy;
}

policy policy::with_postponed_accesses(random_bits& random) const {
  policy changed_policy = *this;
  changed_policy.postpones_accesses = true;
  changed_policy.quantum = random.among({24U, 60U});
  changed_policy.costs = {};
  changed_policy.by_priority = false;
  changed_policy.stalls_until_free = true;
  changed_policy.stall_until_free = usual_long_stall;
  for (const auto tactic : competing_tactics) {
    if (tactic != &policy::stall_at_garbage_one_in) changed_policy.*tactic = 0;
  }
  changed_policy.weak_access_rates = {.seeks_garbage = true};
  return changed_policy;
}

// What counts as a step, and whether stores are buffered at all, cannot change under a recording.
policy policy::redrawn(random_bits& random, unsigned running_workers) const {
  policy drawn = draw(random, running_workers, with_signals, model);
  drawn.steps_everywhere = steps_everywhere;
  drawn.restart_at_write_one_in = restart_at_write_one_in;
  drawn.reuses_addresses = reuses_addresses;
  drawn.has_pool = has_pool;
  drawn.detects_races = detects_races;
  drawn.workers = workers;
  if (buffering == buffering::none || drawn.buffering == buffering::none) drawn.buffering = buffering;
  return postpones_accesses ? drawn.with_postponed_accesses(random) : drawn;
}

policy policy::undisturbed() const {
  return {.quantum = 20'000,
          .buffering = buffering == buffering::none ? buffering::none : buffering::lazy,
          .model = model,
          .steps_everywhere = steps_everywhere,
          .restart_at_write_one_in = restart_at_write_one_in != 0 ? UINT32_MAX : 0,
          .reuses_addresses = reuses_addresses,
          .detects_races = detects_races,
          .with_signals = with_signals,
          .workers = workers};
}

}  // namespace smr::detail::check
