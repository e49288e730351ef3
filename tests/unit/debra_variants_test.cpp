// DEBRA+ and asymmetric DEBRA with real signals and real system calls.
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include <atomic>
#include <thread>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "ds/abtree.hpp"
#include "reclaimers/debra_asym.hpp"
#include "reclaimers/debra_plus.hpp"

namespace smr {
namespace {

template <template <class> class Scheme>
struct small_tree {
  using domain_type = domain<Scheme, glibc, abtree>;
  explicit small_tree(const settings& config) : memory(config) {}

  // Each retires one leaf.
  void put(int times) {
    for (int i = 0; i < times; ++i) tree.put(self, 1, 1);
  }

  [[nodiscard]] std::int64_t count(std::string_view event) const {
    for (const auto& each : memory.totals().events) {
      if (each.name == event) return each.count;
    }
    return -1;
  }

  domain_type memory;
  abtree<domain_type> tree{memory, 1};
  typename domain_type::thread self{memory};
};

settings with_values(std::initializer_list<settings::entry> values) {
  settings config;
  for (const auto& [name, value] : values) config.set(name, value);
  return config;
}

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
  EXPECT_EQ(with.count("signals"), 1);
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

// Makes the kernel refuse membarrier to this process, as some sandboxes do.
bool deny_membarrier() {
  std::array<sock_filter, 4> rules{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_membarrier},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EPERM},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
  }};
  const sock_fprog program{rules.size(), rules.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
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
