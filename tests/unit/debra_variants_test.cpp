// DEBRA+ and asymmetric DEBRA with real signals and real system calls.
#include <gtest/gtest.h>
#include <sys/prctl.h>

#include <atomic>
#include <thread>

#include "reclaimers/debra_asym.hpp"
#include "reclaimers/debra_plus.hpp"
#include "tests/unit/small_tree.hpp"

namespace smr {
namespace {

class DebraPlus : public testing::TestWithParam<std::uint64_t> {};

TEST_P(DebraPlus, RecoversAThreadThatSleepsInAnAttempt) {
  using fixture = small_tree<debra_plus>;
  fixture with(with_values({{"membarrier", GetParam()}, {"suspect_size", 100}}));
  std::atomic<bool> inside{false};
  std::atomic<bool> give_up{false};
  bool recovered = false;
  std::thread sleeper([&] {
    fixture::domain_type::thread self(with.memory);
    fixture::domain_type::operation op(self, with.tree);
    op.read_phase([] { return true; });
    recovered = op.attempt(
        [&] {
          for (inside = true; !give_up;) usleep(1000);
          return false;
        },
        [] { return true; });
  });
  while (!inside) std::this_thread::yield();
  with.put(5000);
  give_up = true;
  sleeper.join();
  EXPECT_TRUE(recovered);
  EXPECT_EQ(with.count("recoveries"), 1);
  // Until the sleeper is scheduled and runs its handler, each epoch may signal it again.
  EXPECT_GE(with.count("signals"), 1);
  EXPECT_LT(with.memory.garbage(), 500);
}

INSTANTIATE_TEST_SUITE_P(Membarrier, DebraPlus, testing::Values(0, 1));

TEST(DebraAsym, CallsMembarrierOnceForEachBatch) {
  if (!membarrier_available()) GTEST_SKIP();
  small_tree<debra_asym> with(with_values({{"bag_size", 1000}}));
  with.put(10'500);
  EXPECT_EQ(with.count("membarriers"), 10);
  EXPECT_EQ(with.count("epochs"), 10);
}

template <template <class> class Scheme>
bool falls_back_and_reclaims() {
  small_tree<Scheme> with({});
  with.put(5000);
  return with.memory.settings().get("membarrier") == 0 && with.memory.garbage() < 500;
}

TEST(DebraVariantsDeathTest, RecordThatMembarrierWasDenied) {
  if (prctl(PR_GET_SECCOMP) < 0) GTEST_SKIP();
  // A fresh process, since the kernel is asked only once.
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto run = [] {
    return deny_membarrier() && falls_back_and_reclaims<debra_asym>() &&
           falls_back_and_reclaims<debra_plus>();
  };
  EXPECT_EXIT(std::exit(run() ? 0 : 1), testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace smr
