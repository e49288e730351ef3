// Which of the time that threads spend off their CPUs counts as lost.
#include <gtest/gtest.h>

#include "microbench/meters/lost_time.hpp"

namespace smr::detail::bench {
namespace {

constexpr std::uint64_t wall = 1000;

// Of alike threads, pinned round two CPUs.
std::uint64_t lost_by(std::size_t threads, thread_times each, const process_history& process = {}) {
  each.wall_ns = wall;
  const std::vector<unsigned> cpus{0, 1};
  return lost_ns(std::vector(threads, each), cpu_shares(threads, cpus, 2), process);
}

TEST(lost_time, a_quota_or_another_program_keeps_a_thread_queued) {
  EXPECT_EQ(lost_by(2, {.running_ns = 1000}), 0);
  EXPECT_EQ(lost_by(2, {.running_ns = 600, .queued_ns = 400}), 400);
}

TEST(lost_time, steal_is_what_is_left_of_a_thread_that_never_slept) {
  EXPECT_EQ(lost_by(2, {.running_ns = 700}), 300);
  EXPECT_EQ(lost_by(2, {.running_ns = 700, .sleeps = 6}, {.pauses = 6}), 300);
}

TEST(lost_time, a_sleep_counts_only_if_the_whole_process_was_stopped) {
  EXPECT_EQ(lost_by(2, {.running_ns = 500, .sleeps = 40}), 0);
  EXPECT_EQ(lost_by(2, {.running_ns = 400, .queued_ns = 100, .sleeps = 40}), 100);
  EXPECT_EQ(lost_by(2, {.running_ns = 500, .sleeps = 40}, {.stops = 40}), 500);
  EXPECT_EQ(lost_by(2, {.running_ns = 500, .sleeps = 40}, {.stops = 10}), 125);
}

TEST(lost_time, waiting_for_the_trials_own_threads_is_no_loss) {
  EXPECT_EQ(lost_by(8, {.running_ns = 250, .queued_ns = 750}), 0);
  EXPECT_EQ(lost_by(8, {.running_ns = 125, .queued_ns = 875}), 500);
  EXPECT_EQ(lost_by(2, {.running_ns = 900, .queued_ns = 100}, {.running_ns = 2000}), 0);
}

TEST(lost_time, the_sleep_of_threads_that_share_a_cpu_hides_no_more_than_itself) {
  EXPECT_EQ(lost_by(8, {.running_ns = 125, .queued_ns = 375, .sleeps = 8}, {.stops = 8}), 500);
  EXPECT_EQ(lost_by(8, {.running_ns = 125, .queued_ns = 375, .sleeps = 8}, {.stops = 6}), 375);
}

TEST(lost_time, a_thread_shares_only_the_cpu_that_it_is_pinned_to) {
  const std::vector<unsigned> cpus{4, 9};
  EXPECT_EQ(cpu_shares(3, cpus, 16), (std::vector{0.5, 1.0, 0.5}));
  EXPECT_EQ(cpu_shares(4, {}, 3), std::vector(4, 0.75));
}

}  // namespace
}  // namespace smr::detail::bench
