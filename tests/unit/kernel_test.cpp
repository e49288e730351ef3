// What the checker has to take on trust: that the kernel stops a reader when we believe it does. Each test
// has a control, which shows that the reader was really running at the time.
#include <dlfcn.h>
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <atomic>
#include <cfenv>
#include <cstdarg>
#include <thread>
#include <vector>

#include "allocators/glibc.hpp"
#include "reclaimers/rsbr.hpp"
#include "tests/unit/one_cell.hpp"

namespace {
bool plain_membarrier = false;
}

// Stands in front of the C library's, so that a control can weaken the one call and change nothing else.
extern "C" long syscall(long number, ...) noexcept {
  static auto* const real = reinterpret_cast<long (*)(long, ...)>(dlsym(RTLD_NEXT, "syscall"));
  std::va_list list;
  va_start(list, number);
  std::array<long, 6> words{};
  for (long& word : words) word = va_arg(list, long);
  va_end(list);
  if (plain_membarrier && number == SYS_membarrier &&
      static_cast<int>(words[0]) == MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ)
    words[0] = MEMBARRIER_CMD_PRIVATE_EXPEDITED;
  return real(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}

namespace smr {
namespace {

std::vector<int> allowed_cpus() {
  cpu_set_t set;
  sched_getaffinity(0, sizeof set, &set);
  std::vector<int> cpus;
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &set)) cpus.push_back(cpu);
  }
  return cpus;
}

// Runs the two on different CPUs, if there are two.
void side_by_side(auto first, auto second) {
  const auto start_on = [](int cpu, auto work) {
    return std::jthread([cpu, work] {
      cpu_set_t set{};
      CPU_SET(cpu, &set);
      sched_setaffinity(0, sizeof set, &set);
      work();
    });
  };
  const std::jthread one = start_on(allowed_cpus().front(), first);
  const std::jthread other = start_on(allowed_cpus().back(), second);
}

// A page for each node, at an address that is never used again.
class page_each : public glibc {
 public:
  static constexpr std::uintptr_t base = std::uintptr_t{1} << 36;

  static void* allocate(std::size_t /*bytes*/) {
    static std::atomic<std::uintptr_t> next{base};
    void* page = mmap(reinterpret_cast<void*>(next += 1 << 16), 1, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    return page == MAP_FAILED ? nullptr : page;
  }
  static void deallocate(void* node, std::size_t /*bytes*/) { munmap(node, 1); }
};

struct variant {
  const char* name;
  std::uint64_t rseq;
  std::uint64_t tries;
  std::uint64_t membarrier;
  bool host_takes_rseq;
};
constexpr std::uint64_t endless = std::uint64_t{1} << 32;
constexpr variant in_sections{"in_sections", 1, endless, 1, false};

void unregister_rseq() {
#if defined(SMR_SECTIONS)
  ASSERT_EQ(
      syscall(SYS_rseq, &detail::rseq_area(), std::max(__rseq_size, 32U), RSEQ_FLAG_UNREGISTER, RSEQ_SIG), 0);
#endif
}

// A reader keeps touching its node, through the C library too, while a writer replaces and unmaps it. That
// goes on until this many replacements have met a reader that was running.
totals unmap_under_a_reader(const variant& how, int meetings) {
  using memory = domain<rsbr, page_each, one_cell>;
  settings config;
  for (const char* name : {"batch", "limit"}) config.set(name, 1);
  config.set("patience", 0);
  config.set("rseq", how.rseq);
  config.set("tries", how.tries);
  config.set("membarrier", how.membarrier);
  memory all(config);
  one_cell<memory> cell(all, 0);
  std::atomic<std::uint64_t> touches{0};
  std::atomic<bool> done{false};
  const auto read = [&] {
    if (how.host_takes_rseq) unregister_rseq();
    memory::thread self(all);
    auto* volatile compare = &std::memcmp;
    cell.read(self, [&](const value_type& value) {
      for (const value_type first = value; !done; touches.store(touches.load(relaxed) + 1, relaxed)) {
        if (compare(&value, &first, sizeof value) != 0) std::abort();
      }
    });
  };
  const auto write = [&] {
    memory::thread self(all);
    for (int met = 0; met < meetings; ++met) {
      for (const std::uint64_t before = touches; touches == before;) cpu_relax();
      cell.replace(self, touches);
    }
    done = true;
  };
  side_by_side(read, write);
  return all.totals();
}

class Unmapping : public testing::TestWithParam<variant> {};

TEST_P(Unmapping, SparesTheReader) {
  const variant& how = GetParam();
  if (how.rseq != 0 && !detail::sections_available()) GTEST_SKIP() << "no rseq here";
  const int meetings = allowed_cpus().size() > 1 ? 500 : 20;
  const totals sum = unmap_under_a_reader(how, meetings);
  EXPECT_GE(sum.deallocations, meetings - 2);
  EXPECT_GE(count_of(sum, "neutralizations"), meetings / 4);
  EXPECT_EQ(count_of(sum, "signals") == 0, how.name == in_sections.name);
}

INSTANTIATE_TEST_SUITE_P(Rsbr, Unmapping,
                         testing::Values(in_sections, variant{"exposed", 1, 1, 1, false},
                                         variant{"unregistered", 1, endless, 1, true},
                                         variant{"by_signals", 0, endless, 1, false},
                                         variant{"by_acknowledgements", 0, endless, 0, false}),
                         [](const auto& each) { return each.param.name; });

TEST(UnmappingDeathTest, KillsTheReaderAfterAPlainMembarrier) {
  if (!detail::sections_available() || allowed_cpus().size() < 2) GTEST_SKIP() << "needs rseq and two CPUs";
  constexpr int in_a_node = 42;
  const auto control = [] {
    struct sigaction on_fault {};
    on_fault.sa_flags = SA_SIGINFO;
    on_fault.sa_sigaction = [](int /*number*/, siginfo_t* fault, void* /*machine*/) {
      _exit(reinterpret_cast<std::uintptr_t>(fault->si_addr) / page_each::base == 1 ? in_a_node : 1);
    };
    sigaction(SIGSEGV, &on_fault, nullptr);
    plain_membarrier = true;
    unmap_under_a_reader(in_sections, 500);
  };
  EXPECT_EXIT(control(), testing::ExitedWithCode(in_a_node), "");
}

#if defined(SMR_SECTIONS)
TEST(SectionProbe, PassesOnlyAKernelWhoseBroadcastsAbandonSections) {
  if (!detail::sections_available() || allowed_cpus().size() < 2) GTEST_SKIP() << "needs rseq and two CPUs";
  const auto passes = [](auto section_of_thread, auto broadcast) {
    return detail::section_probe(section_of_thread).broadcasts_abandon_sections(broadcast);
  };
  const auto unwatched_section = [] {
    const detail::thread_section own = detail::this_thread_section();
    unregister_rseq();
    return own;
  };
  EXPECT_TRUE(passes(detail::this_thread_section, detail::try_restarting_sections));
  EXPECT_FALSE(passes(unwatched_section, detail::try_restarting_sections));
  EXPECT_FALSE(passes(detail::this_thread_section, [] { return membarrier_available(); }));
  EXPECT_FALSE(passes(detail::this_thread_section, [] { return false; }));
}

TEST(SectionProbe, IsNotMisledByPreemptions) {
  if (!detail::sections_available() || allowed_cpus().size() < 2) GTEST_SKIP() << "needs rseq and two CPUs";
  // The first broadcasts do nothing but let a rival on each CPU preempt the reader, and the later ones
  // nothing.
  int broadcasts = 0;
  const auto preempt_at_first = [&broadcasts] {
    if (++broadcasts > 4) return true;
    for (const auto cpu : allowed_cpus()) {
      std::jthread([cpu] {
        cpu_set_t only{};
        CPU_SET(cpu, &only);
        sched_setaffinity(0, sizeof only, &only);
      }).join();
    }
    return true;
  };
  EXPECT_FALSE(
      detail::section_probe(detail::this_thread_section).broadcasts_abandon_sections(preempt_at_first));
}

TEST(SectionProbeDeathTest, MakesTheSchemeFallBack) {
  if (allowed_cpus().size() < 2) GTEST_SKIP() << "needs two CPUs";
  GTEST_FLAG_SET(death_test_style, "threadsafe");  // which starts the program anew
  const auto exit_with_the_tunable = [] {
    plain_membarrier = true;
    _exit(10 + static_cast<int>(domain<rsbr, page_each, one_cell>().settings().get("rseq")));
  };
  EXPECT_EXIT(exit_with_the_tunable(), testing::ExitedWithCode(10), "");
  GTEST_FLAG_SET(death_test_style, "fast");
}
#endif

// A search with a sum in long double is restarted twenty times, which is more than x87 has registers.
void expect_restarts_to_keep_the_arithmetic(std::uint64_t rseq) {
  using memory = domain<rsbr, page_each, one_cell>;
  settings config;
  for (const char* name : {"batch", "limit"}) config.set(name, 1);
  config.set("patience", 0);
  config.set("tries", endless);
  config.set("rseq", rseq);
  memory all(config);
  one_cell<memory> cell(all, 0);
  std::atomic<int> starts{0};
  std::atomic<std::uint64_t> turns{0};
  const volatile long double one = 1;
  const volatile double tiny = 1e-300;
  const auto read = [&] {
    memory::thread self(all);
    std::fesetround(FE_UPWARD);
    cell.read(self, [&](value_type /*value*/) {
      long double sum = 0;
      for (const int start = ++starts; start <= 20 && sum >= 0; ++turns) sum = sum / 2 + one;
    });
    EXPECT_EQ(std::fegetround(), FE_UPWARD);
    EXPECT_GT(1 + tiny, 1);
    EXPECT_EQ(one + one, 2);
  };
  const auto write = [&] {
    for (memory::thread self(all); starts <= 20; cell.replace(self, 1)) {
      for (const std::uint64_t before = turns; turns == before && starts <= 20;) cpu_relax();
    }
  };
  side_by_side(read, write);
}

TEST(Restart, BySignalKeepsTheArithmetic) { expect_restarts_to_keep_the_arithmetic(0); }
TEST(Restart, OfASectionKeepsTheArithmetic) { expect_restarts_to_keep_the_arithmetic(1); }

// Signals are sent one at a time. Returns how often the target ran on, after the sender had declared a round
// over, without having been through its handler.
int rounds_overtaken(bool declares_early, int rounds) {
  std::atomic<int> handled{0};
  std::atomic<int> declared{0};
  std::atomic<int> overtaken{0};
  std::atomic<std::uint64_t> turns{0};
  std::atomic<bool> done{false};
  signal_port port;
  const auto target = [&] {
    port.open([](void* count) -> checkpoint* { return ++*static_cast<std::atomic<int>*>(count), nullptr; },
              &handled);
    for (int counted = 0; !done; ++turns) {
      const int over = declared;
      if (handled < over && std::exchange(counted, over) != over) ++overtaken;
    }
    port.close();
  };
  const auto sender = [&] {
    signal_round round;
    for (int number = 1; number <= rounds && overtaken == 0; ++number) {
      for (const std::uint64_t before = turns; turns == before;) cpu_relax();
      if (declares_early) declared = number;
      round.begin();
      round.send(port);
      round.await_delivery(true);
      declared = number;
      round.await_acknowledgements();
    }
    done = true;
  };
  side_by_side(target, sender);
  return overtaken;
}

TEST(Membarrier, DeliversPendingSignals) {
  if (!membarrier_available() || allowed_cpus().size() < 2) GTEST_SKIP() << "needs membarrier and two CPUs";
  EXPECT_EQ(rounds_overtaken(false, 2000), 0);
  // Leaving out membarrier would be no control: in a virtual machine the signal's own interrupt is as quick.
  EXPECT_GT(rounds_overtaken(true, 2000), 0);
}

}  // namespace
}  // namespace smr
