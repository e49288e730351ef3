// The parameters of one schedule: how often and where it preempts, how long it stalls a thread, and how late
// stores and signals arrive. No one setting finds every bug, so each schedule draws its own, as in swarm
// testing.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "checker/machine/random.hpp"

namespace smr::detail::check {

enum class step_kind : std::uint8_t {
  read,
  overtaking_read,  // while the thread's store buffer holds something
  write,
  update,
  fence,
  signal,  // sending one, or membarrier
  retire,
  rare_path,
  boundary,  // between two operations
};
inline constexpr std::size_t step_kinds = 9;

enum class buffering : std::uint8_t {
  none,    // stores reach memory at once
  random,  // some drain at each preemption
  lazy,    // they drain only when they must
};

enum class memory_model : std::uint8_t { tso, cpp };

// How often a schedule under the model `cpp` makes a weak access.
struct weak_access_rates {
  // Of 16 loads that may be stale, how many are.
  unsigned stale_in_nodes = 0;
  unsigned stale_elsewhere = 0;
  unsigned focus_one_in = 0;   // the share of the sites at which nearly all loads are stale
  bool seeks_garbage = false;  // A load prefers a value that leads to a retired node.
  unsigned early_store_one_in = 0;
  unsigned spurious_one_in = 0;

  static weak_access_rates draw(random_bits& random);
};

struct policy {
  // What a step takes from its thread's quantum, before and after it happens.
  struct cost {
    int before = 1;
    int after = 0;
  };

  static constexpr unsigned usual_long_stall = 40;

  // With this, the thread of highest priority runs and a preemption lowers its priority, as in PCT
  // (Burckhardt, Kothari, Musuvathi, Nagarakatte: "A Randomized Scheduler with Probabilistic Guarantees of
  // Finding Bugs"). Without it, the next thread is chosen at random.
  bool by_priority = false;
  unsigned quantum = 4;  // the mean
  std::array<cost, step_kinds> costs{};
  unsigned stall_one_in = 0;   // of the preemptions
  unsigned longest_stall = 1;  // in operations that the other threads complete
  // The worker, if any, that stalls for long whenever it is preempted on its way to a node.
  unsigned straggler = 0;
  unsigned long_stall = usual_long_stall;  // of the straggler
  bool uses_tactics = false;  // Without this, even the tactics that have no setting below are off.
  // How often each tactic of tactics.cpp is used. 0 is never.
  unsigned preempt_after_protect_one_in = 0;
  bool stalls_until_free = false;
  unsigned stall_until_free = usual_long_stall;  // at the most
  unsigned stall_at_garbage_one_in = 0;
  unsigned stall_until_reuse_one_in = 0;
  // A thread comes to a node by any load of its address, and not only by protect().
  bool follows_loads = false;
  unsigned stall_at_rare_path_one_in = 0;
  unsigned stall_at_update_one_in = 0;  // of the places in the code
  unsigned stall_retirer_one_in = 0;
  unsigned resume_paused_one_in = 0;
  unsigned overtake_scan_one_in = 0;
  unsigned preempt_scan_one_in = 0;
  unsigned stall_until_rewritten_one_in = 0;
  bool postpones_accesses = false;
  bool drains_after_turns = false;  // The thread that a tactic runs next sees the stores of the one before.
  bool watches_stores = false;      // as well as words that a locked instruction wrote
  check::buffering buffering = buffering::random;
  unsigned latest_signal = 0;  // in steps of its target
  check::weak_access_rates weak_access_rates;

  // These hold for the whole schedule.
  memory_model model = memory_model::tso;
  bool steps_everywhere = false;         // Every plain access is a step, not only those to nodes.
  unsigned restart_at_write_one_in = 0;  // Unless it is 0, every plain write in a read phase is a step.
  bool reuses_addresses = false;         // of nodes, at once
  bool has_pool = false;                 // which also reuses them
  bool detects_races = false;
  bool logs_encounters = false;
  bool with_signals = false;
  unsigned workers = 0;  // the most that will run

  static policy draw(random_bits& random, unsigned workers, bool with_signals,
                     memory_model model = memory_model::tso);
  // Every thread gets its share, none stalls, and nothing is late.
  static policy fair();
  [[nodiscard]] policy with_short_stalls() const;
  // Postponed accesses replace the stalls that would get in their way.
  [[nodiscard]] policy with_postponed_accesses(random_bits& random) const;
  // A fresh draw, for the rest of the same schedule.
  [[nodiscard]] policy redrawn(random_bits& random, unsigned running_workers) const;
  // The same machine, on which threads run until they wait or end. It takes over where a recording ends.
  [[nodiscard]] policy undisturbed() const;
};

}  // namespace smr::detail::check
