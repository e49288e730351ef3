// RSBR's progress, its fallback, and its life beside the host. kernel_test.cpp has its safety.
#include "reclaimers/rsbr.hpp"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/ptrace.h>

#include <atomic>
#include <thread>

#include "allocators/glibc.hpp"
#include "ds/hm_list.hpp"
#include "tests/unit/one_cell.hpp"

namespace smr {
namespace {

using memory = domain<rsbr, glibc, one_cell, hm_list>;

settings with(std::initializer_list<std::pair<const char*, std::uint64_t>> values) {
  settings config;
  for (const auto& [name, value] : values) config.set(name, value);
  return config;
}

// Keeps many values alive across each call, so that every register that a callee preserves gets used.
[[gnu::noinline]] std::uint64_t mix(std::uint64_t seed, const auto& between) {
  const auto hidden = [](std::uint64_t word) {
    asm volatile("" : "+r"(word));
    return word;
  };
  return [&]<std::size_t... Index>(std::index_sequence<Index...>) {
    return [&](auto... words) {
      between();
      return ((words * (2 * Index + 1)) + ...);
    }(hidden(seed * seed + Index)...);
  }(std::make_index_sequence<12>());
}

TEST(Checkpoint, RestoresWhatDeeperCallsHaveOverwritten) {
  checkpoint place{};
  bool finished = true;
  const auto abandon = [&] { finished = place.run([&place] { mix(99, [&place] { place.jump(); }); }); };
  const auto inlined = [&]() __attribute__((always_inline)) { abandon(); };
  EXPECT_EQ(mix(7, inlined), mix(7, [] {}));
  EXPECT_FALSE(finished);
  EXPECT_TRUE(place.run([&finished] { finished = true; }));
  EXPECT_TRUE(finished);
}

// The search needs 200 retires to pass undisturbed, and the limit is 8. Returns whether it got them before
// it had been restarted 30 times.
bool long_search_finishes(std::uint64_t patience) {
  memory all(with({{"batch", 2}, {"limit", 8}, {"patience", patience}}));
  one_cell<memory> cell(all, 0);
  std::atomic<std::uint64_t> retires{0};
  std::atomic<bool> done{false};
  std::int64_t peak = 0;
  int starts = 0;
  std::jthread writer([&] {
    for (memory::thread self(all); !done; ++retires) {
      cell.replace(self, 1);
      peak = std::max(peak, all.garbage());
      usleep(1);
    }
  });
  memory::thread self(all);
  cell.read(self, [&](value_type /*value*/) {
    if (++starts > 30) return;
    for (const std::uint64_t first = retires; retires < first + 200;) cpu_relax();
  });
  done = true;
  writer.join();
  EXPECT_LE(peak, (8 << patience) + 2);
  return starts <= 30;
}

TEST(Rsbr, LetsAStarvingSearchFinishWithinItsBound) {
  EXPECT_TRUE(long_search_finishes(6));
  EXPECT_FALSE(long_search_finishes(0));
}

TEST(Rsbr, NeedsNoRoundWhileEveryThreadKeepsUp) {
  memory all(with({{"batch", 4}, {"limit", 16}}));
  one_cell<memory> cell(all, 0);
  memory::thread self(all);
  for (int step = 0; step < 100; ++step) cell.replace(self, 1);
  EXPECT_LE(all.garbage(), 8);
  EXPECT_EQ(count_of(all.totals(), "rounds"), 0);
  const memory::thread idle(all);
  for (int step = 0; step < 100; ++step) cell.replace(self, 1);
  EXPECT_LE(all.garbage(), 16);
  EXPECT_GT(count_of(all.totals(), "rounds"), 0);
}

TEST(Rsbr, LeavesItsSectionBeforeBackoffYields) {
  if (!detail::sections_available()) GTEST_SKIP() << "no rseq here";
  memory all;
  one_cell<memory> cell(all, 0);
  memory::thread self(all);
  cell.read(self, [](value_type /*value*/) {
    backoff pause;
    for (int turn = 0; turn < 70; ++turn) pause.wait();
  });
  EXPECT_EQ(count_of(all.totals(), "exposures"), 1);
}

char* guarded_page = nullptr;

// As a garbage collector's would, the host's handler makes a system call and lets the access be tried again.
TEST(Rsbr, SurvivesAFaultThatTheHostHandles) {
  if (!detail::sections_available()) GTEST_SKIP() << "no rseq here";
  memory all;
  one_cell<memory> cell(all, 0);
  memory::thread self(all);
  cell.replace(self, 42);
  guarded_page = static_cast<char*>(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  std::signal(SIGSEGV, [](int /*number*/) { mprotect(guarded_page, 1, PROT_READ); });
  EXPECT_EQ(cell.read(self, [](value_type /*value*/) { speculative_read<volatile char>(*guarded_page); }),
            42);
  std::signal(SIGSEGV, SIG_DFL);
  EXPECT_GE(count_of(all.totals(), "neutralizations"), 1);
}

// By signals, since in a section a preemption could abandon the unwinder.
TEST(Rsbr, EndsAReadPhaseThatAnExceptionLeaves) {
  memory all(with({{"batch", 1}, {"limit", 1}, {"rseq", 0}}));
  one_cell<memory> cell(all, 0);
  memory::thread self(all);
  EXPECT_THROW(cell.read(self, [](value_type /*value*/) { throw 1; }), int);
  std::jthread([&] {
    memory::thread writer(all);
    cell.replace(writer, 7);
  }).join();
  EXPECT_EQ(cell.read(self, [](value_type /*value*/) {}), 7);
  EXPECT_EQ(count_of(all.totals(), "signals"), 1);
  EXPECT_EQ(count_of(all.totals(), "neutralizations"), 0);
}

// Both use the thread's one checkpoint.
TEST(Rsbr, AStallMayUseAnotherDomain) {
  memory outer(with({{"batch", 1}, {"limit", 1}}));
  memory inner;
  one_cell<memory> cell(outer, 0);
  hm_list<memory> list(inner, 8);
  memory::thread in_outer(outer);
  memory::thread in_inner(inner);
  int entries = 0;
  cell.stall(in_outer, [&] {
    if (++entries > 1) return;
    EXPECT_TRUE(list.insert(in_inner, 1, 1));
    std::jthread([&] {
      memory::thread writer(outer);
      cell.replace(writer, 1);
    }).join();
  });
  EXPECT_GE(entries, 2);
}

TEST(RsbrDeathTest, ASearchMayNotUseAnotherDomain) {
  if (!detail::sections_available()) GTEST_SKIP() << "no rseq here";
  memory outer;
  memory inner;
  one_cell<memory> cell(outer, 0);
  hm_list<memory> list(inner, 8);
  memory::thread in_outer(outer);
  memory::thread in_inner(inner);
  EXPECT_DEATH(cell.read(in_outer, [&](value_type /*value*/) { list.find(in_inner, 1); }), "nested inside");
}

TEST(RsbrDeathTest, RecordsThatItFellBackOnSignals) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");  // which starts the program anew
  const auto exit_with_the_tunable = [] { _exit(10 + static_cast<int>(memory().settings().get("rseq"))); };
  EXPECT_EXIT(exit_with_the_tunable(), testing::ExitedWithCode(detail::sections_available() ? 11 : 10), "");
  // Where the system forbids tracing, there is nothing to test.
  EXPECT_EXIT(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 ? exit_with_the_tunable() : _exit(10),
              testing::ExitedWithCode(10), "");
  setenv("GLIBC_TUNABLES", "glibc.pthread.rseq=0", 1);
  EXPECT_EXIT(exit_with_the_tunable(), testing::ExitedWithCode(10), "");
  unsetenv("GLIBC_TUNABLES");
}

}  // namespace
}  // namespace smr
