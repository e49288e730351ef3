// What is special about htm_skip_list and its schemes. Being a correct map is tested with all other pairs.
#include <gtest/gtest.h>

#include <random>
#include <thread>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "ds/htm_skip_list.hpp"
#include "reclaimers/htm_epoch.hpp"
#include "reclaimers/htm_refcount.hpp"
#include "reclaimers/htm_stacktrack.hpp"

namespace smr {
namespace {

template <template <class> class Scheme>
struct rig {
  using domain_type = domain<Scheme, glibc, htm_skip_list>;

  explicit rig(std::initializer_list<settings::entry> values, key_type keys = 8)
      : memory(emulated(values)), list(memory, keys) {
    for (key_type key = 1; key <= keys; ++key) list.insert(self, key, key);
  }

  static settings emulated(std::initializer_list<settings::entry> values) {
    settings config;
    config.htm = htm_backend::emulated;
    config.set("htm_spurious_every", 0);
    for (const settings::entry& each : values) config.set(each.name, each.value);
    return config;
  }

  [[nodiscard]] std::int64_t count(std::string_view name) const {
    for (const totals::event& each : memory.totals().transactions) {
      if (each.name == name) return each.count;
    }
    throw std::invalid_argument(std::string(name));
  }

  // Replaces the first node again and again while another member is stalled at it. Returns the peak garbage.
  std::int64_t churn_beside_a_stalled_thread(int rounds) {
    typename domain_type::thread sleeper(memory);
    std::int64_t peak = 0;
    list.stall(sleeper, [&] {
      for (int round = 0; round < rounds; ++round) {
        list.put(self, 1, 1);
        peak = std::max(peak, memory.garbage());
      }
    });
    return peak;
  }

  domain_type memory;
  htm_skip_list<domain_type> list;
  typename domain_type::thread self{memory};
};

TEST(HtmEpoch, CancelsAStalledThreadAndHoldsItsBound) {
  for (const auto& [tau, sigma] : {std::pair(2U, 1U), std::pair(2U, 5U), std::pair(16U, 3U)}) {
    rig<htm_epoch> pair({{"tau", tau}, {"sigma", sigma}});
    // The retire that reaches the bound is followed by the cancellation, in the same operation.
    EXPECT_EQ(pair.churn_beside_a_stalled_thread(500), tau * sigma - 1);
    EXPECT_EQ(pair.count("cancellations"), 1);
    EXPECT_EQ(pair.count("aborts_cancelled"), 1);
  }
}

TEST(HtmEpoch, LeavesAThreadAloneUntilTheBoundIsReached) {
  rig<htm_epoch> pair({{"tau", 16}, {"sigma", 3}});
  EXPECT_EQ(pair.churn_beside_a_stalled_thread(47), 47);
  EXPECT_EQ(pair.count("cancellations"), 0);
  EXPECT_EQ(pair.count("aborts_cancelled"), 0);
}

TEST(HtmEpoch, CancellationAbortsARunningTransactionAndTheOperationRecovers) {
  rig<htm_epoch> pair({{"tau", 2}, {"sigma", 1}});
  rig<htm_epoch>::domain_type::thread slow(pair.memory);
  int starts = 0;
  split_operation op(slow, pair.list, 1);
  op.run([&] {
    ++starts;
    return op.transact([&](auto& /*tx*/) {
      if (pair.count("cancellations") != 0) return true;
      pair.list.erase(pair.self, 1);
      return pair.list.erase(pair.self, 2);
    });
  });
  EXPECT_EQ(pair.count("aborts_conflict"), 1);
  EXPECT_EQ(starts, 2);
  EXPECT_EQ(pair.count("fallbacks"), 0);
}

TEST(HtmEpoch, ARestartEndsItsEpochBeforeItBeginsTheNext) {
  rig<htm_epoch> pair({});
  int starts = 0;
  split_operation op(pair.self, pair.list, 1);
  op.run([&] { return ++starts == 1 ? std::nullopt : op.transact([](auto& /*tx*/) { return true; }); });
  EXPECT_EQ(starts, 2);
  EXPECT_EQ(pair.count("aborts_cancelled"), 0);
}

TEST(HtmEpoch, OperationsDoNotDisturbTheTransactionsOfOthers) {
  rig<htm_epoch> pair({{"tau", 2}});
  rig<htm_epoch>::domain_type::thread other(pair.memory);
  split_operation op(other, pair.list, 1);
  op.transact([&](auto& /*tx*/) { return pair.list.erase(pair.self, 1) && pair.list.erase(pair.self, 2); });
  EXPECT_EQ(pair.count("aborts_conflict"), 0);
  EXPECT_GE(alignof(htm_epoch<detail::context<htm_epoch, glibc, 1, 1>>), conflict_line);
}

TEST(HtmRefcount, HoldsBackOnlyTheAnchorAndItsLastReaderFreesIt) {
  rig<htm_refcount> pair({});
  EXPECT_EQ(pair.churn_beside_a_stalled_thread(50), 1);
  EXPECT_EQ(pair.memory.garbage(), 0);
}

TEST(HtmStackTrack, FindsTheAnchorOnAnotherStack) {
  rig<htm_stacktrack> pair({{"scan_every", 2}});
  EXPECT_EQ(pair.churn_beside_a_stalled_thread(50), 2);
  EXPECT_EQ(pair.memory.garbage(), 1);
}

TEST(HtmSkipList, ShortensItsTransactionsToFitTheCapacity) {
  rig<htm_epoch> pair({{"max_height", 1}, {"htm_read_lines", 16}}, 300);
  EXPECT_EQ(pair.list.find(pair.self, 300), 300);
  EXPECT_GT(pair.count("aborts_capacity"), 0);
  EXPECT_EQ(pair.count("fallbacks"), 0);
  // No more than two nodes fit in a line.
  EXPECT_LT(pair.count("search_steps"), 2 * 16 * pair.count("search_commits"));
}

TEST(HtmSkipList, CountsTheLinksThatEachTransactionReads) {
  rig<htm_epoch> pair({{"max_height", 1}, {"htm_max_steps", 4}}, 10);
  const std::int64_t commits = pair.count("search_commits");
  const std::int64_t steps = pair.count("search_steps");
  pair.list.find(pair.self, 10);
  // Ten links, and two anchors to validate.
  EXPECT_EQ(pair.count("search_steps") - steps, 12);
  EXPECT_EQ(pair.count("search_commits") - commits, 3);
}

TEST(HtmSkipList, WorksOnTheFallbackLockAlone) {
  rig<htm_epoch> pair({{"htm_spurious_every", 1}});
  EXPECT_TRUE(pair.list.erase(pair.self, 3));
  EXPECT_EQ(pair.list.find(pair.self, 4), 4);
  EXPECT_EQ(pair.list.inspect().size, 7);
  EXPECT_EQ(pair.count("commits"), 0);
  EXPECT_EQ(pair.count("fallbacks"), 10);
}

TEST(HtmSkipList, MostOperationsOfTwoThreadsCommitAsTransactions) {
  constexpr key_type keys = 200;
  constexpr int operations = 10000;
  rig<htm_epoch> pair({}, keys);
  const auto work = [&](unsigned seed) {
    rig<htm_epoch>::domain_type::thread self(pair.memory);
    std::minstd_rand random(seed);
    for (int i = 0; i < operations; ++i) {
      const key_type key = 1 + random() % keys;
      i % 2 == 0 ? pair.list.insert(self, key, key) : pair.list.erase(self, key);
    }
  };
  std::thread other(work, 1);
  work(2);
  other.join();
  EXPECT_LT(pair.count("fallbacks"), 2 * operations / 10);
  EXPECT_EQ(pair.list.inspect().defect, "");
}

}  // namespace
}  // namespace smr
