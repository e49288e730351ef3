// Draws the numbers that the driver draws, and does nothing else: the least that the driver's loop could
// cost.
#pragma once

#include <algorithm>

#include "microbench/workload/loop.hpp"

namespace smr::detail::peers {

class bare_loop_noop {
 public:
  struct thread {
    explicit thread(bare_loop_noop& /*loop*/) {}
  };

  bare_loop_noop(key_type /*key_range*/, std::size_t /*threads*/) {}

  static void run(bench::worker_state& state, std::uint64_t count) {
    bench::random_stream random = state.random;
    const key_type key_range = state.key_range;
    for (std::uint64_t left = count; left != 0 && !state.stop->load(relaxed);) {
      const std::uint64_t draws = std::min(left, draws_between_checks);
      for (std::uint64_t i = 0; i < draws; ++i) {
        const bench::request next = bench::draw_uniform(random, key_range);
        asm volatile("" : : "r"(next.key), "r"(next.choice));
      }
      state.done.ops += draws;
      left -= draws;
    }
    state.random = random;
  }

  static inspection inspect() { return {}; }

 private:
  static constexpr std::uint64_t draws_between_checks = 4096;
};

}  // namespace smr::detail::peers
