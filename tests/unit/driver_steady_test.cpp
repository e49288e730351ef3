// The driver's judgements of a warm-up and of a timed phase, on made-up histories of garbage.
#include <gtest/gtest.h>

#include <functional>

#include "microbench/meters/progress.hpp"
#include "microbench/meters/steady.hpp"

namespace smr::detail::bench {
namespace {

// Of a scheme that has retired so many nodes, one in each nanosecond.
using history = std::function<std::int64_t(std::int64_t)>;

history bag_of(std::int64_t size) {
  return [size](std::int64_t retired) { return retired % size; };
}
history leaking(std::int64_t percent) {
  return [percent](std::int64_t retired) { return retired * percent / 100; };
}

cycle_watch warmed(const history& garbage, std::int64_t length) {
  cycle_watch watch;
  for (std::int64_t retired = 0; retired <= length; retired += 7) watch.add(retired, garbage(retired));
  return watch;
}

bool kept_up(const history& garbage, std::int64_t length, std::int64_t warmup = 0) {
  steadiness watch;
  for (std::int64_t at = 0; at < length; at += 7)
    watch.add(static_cast<std::uint64_t>(at), garbage(warmup + at));
  return watch.kept_up(static_cast<std::uint64_t>(length), length, garbage(warmup + length),
                       warmed(garbage, warmup).usual_garbage());
}

TEST(warmup, has_cycled_after_three_full_bags_and_never_with_a_leak) {
  EXPECT_FALSE(warmed(bag_of(1000), 2990).has_cycled());
  EXPECT_TRUE(warmed(bag_of(1000), 3010).has_cycled());
  EXPECT_NEAR(warmed(bag_of(1000), 4000).cycle_share(), 0.25, 0.01);
  EXPECT_FALSE(warmed(leaking(30), 100'000).has_cycled());
  EXPECT_FALSE(cycle_watch().has_cycled());
}

TEST(warmup, a_late_peak_neither_undoes_its_cycles_nor_counts_as_usual) {
  cycle_watch watch = warmed(bag_of(1000), 3010);
  const std::int64_t usual = watch.usual_garbage();
  EXPECT_NEAR(static_cast<double>(usual), 2000, 20);
  watch.add(4200, 1200);
  EXPECT_TRUE(watch.has_cycled());
  EXPECT_EQ(watch.usual_garbage(), usual);
}

TEST(warmup, a_retire_that_is_half_counted_is_no_free) {
  cycle_watch watch(4);
  watch.add(4, 0);
  EXPECT_FALSE(watch.has_cycled());
  watch.add(5, 0);
  EXPECT_TRUE(watch.has_cycled());
}

TEST(steady, a_cold_trial_needs_a_few_bags_and_the_answer_does_not_follow_their_phase) {
  for (std::int64_t length = 100; length < 1300; length += 50) EXPECT_FALSE(kept_up(bag_of(1000), length));
  for (std::int64_t length = 3200; length < 20'000; length += 50) EXPECT_TRUE(kept_up(bag_of(1000), length));
}

TEST(steady, after_a_warmup_even_a_part_of_a_cycle_is) {
  for (std::int64_t warmup = 3100; warmup < 4100; warmup += 50)
    EXPECT_TRUE(kept_up(bag_of(1000), 200, warmup));
  EXPECT_FALSE(kept_up(bag_of(1000), 200, 500));
}

TEST(steady, a_leak_is_not_however_long_it_runs) {
  for (const std::int64_t warmup : {0, 1000, 1'000'000}) {
    for (const std::int64_t length : {1000, 1'000'000}) EXPECT_FALSE(kept_up(leaking(30), length, warmup));
  }
  const history stops = [](std::int64_t retired) {
    return retired < 100'000 ? retired % 100 : retired - 100'000;
  };
  EXPECT_FALSE(kept_up(stops, 5000, 100'000));
}

TEST(steady, a_thread_that_loses_its_cpu_for_a_third_of_the_trial_changes_nothing) {
  for (std::int64_t start = 0; start <= 20'000; start += 500) {
    const history held_up = [start](std::int64_t retired) {
      return retired >= start && retired <= start + 10'000 ? retired - start : retired % 100;
    };
    EXPECT_TRUE(kept_up(held_up, 30'000)) << start;
  }
}

TEST(drift, the_operations_up_to_a_moment_are_found_between_the_marks) {
  // A million at one a nanosecond, and then at half that speed.
  progress_log log;
  int marks = 0;
  for (std::uint64_t ops = 0; ops < 1'500'000; ++marks) {
    ops += progress_log::stretch_after(ops);
    log.mark(ops < 1'000'000 ? ops : 2 * ops - 1'000'000, ops);
  }
  EXPECT_LT(marks, 400);
  EXPECT_NEAR(log.ops_by(1'000'000), 1e6, 1e4);
  EXPECT_NEAR(log.ops_by(1'500'000), 1.25e6, 1);
  EXPECT_GE(log.ops_by(UINT64_MAX), 1.5e6);
}

}  // namespace
}  // namespace smr::detail::bench
