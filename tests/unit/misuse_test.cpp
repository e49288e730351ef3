// A host or a system that would void a reader's protection stops the program, with a message. This file is
// built with the sanitizers, since only such builds look for some of that.
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include <thread>

#include "allocators/glibc.hpp"
#include "reclaimers/rsbr.hpp"
#include "tests/unit/one_cell.hpp"

namespace smr {
namespace {

using memory = domain<rsbr, glibc, one_cell>;

// From now on the system call does nothing and returns `error`, if that argument of it has the value.
void filter_call(std::uint32_t call, std::uint32_t argument, std::uint32_t value, std::uint32_t error) {
  const auto place = static_cast<std::uint32_t>(offsetof(seccomp_data, args) + argument * sizeof(__u64));
  std::array<sock_filter, 6> steps{
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3), BPF_STMT(BPF_LD | BPF_W | BPF_ABS, place),
       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog program{steps.size(), steps.data()};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
    std::perror("seccomp");
}

[[noreturn]] void signal_a_member_and_exit() {
  settings config;
  for (const char* name : {"batch", "limit"}) config.set(name, 1);
  config.set("rseq", 0);
  memory all(config);
  one_cell<memory> cell(all, 0);
  const memory::thread idle(all);
  std::jthread([&] {
    memory::thread writer(all);
    for (int step = 0; step < 4; ++step) cell.replace(writer, 1);
  }).join();
  _exit(count_of(all.totals(), "signals") > 0 ? 0 : 1);
}

class MisuseDeathTest : public testing::Test {
  void SetUp() override { GTEST_FLAG_SET(death_test_style, "threadsafe"); }  // which starts the program anew
};

TEST_F(MisuseDeathTest, ASignalThatCannotArriveStopsTheProgram) {
  const auto under = [](std::uint32_t call, std::uint32_t argument, std::uint32_t value,
                        std::uint32_t error) {
    filter_call(call, argument, value, error);
    signal_a_member_and_exit();
  };
  EXPECT_EXIT(under(SYS_tgkill, 2, SIGUSR1, EPERM), testing::ExitedWithCode(0), "");
  EXPECT_DEATH(under(SYS_tgkill, 2, SIGURG, EPERM), "sending a signal failed .Operation not permitted");
  EXPECT_DEATH(under(SYS_tgkill, 2, SIGURG, 0), "accepts signals and does not deliver them");
  EXPECT_DEATH(under(SYS_rt_sigaction, 0, SIGURG, EPERM), "sigaction failed");
  EXPECT_DEATH(under(SYS_rt_sigprocmask, 0, SIG_UNBLOCK, EPERM), "pthread_sigmask failed");
}

TEST_F(MisuseDeathTest, StoppingWithoutAnySignalIsNoSegmentationFault) {
  const auto without_tgkill = [] {
    std::signal(SIGSEGV, [](int /*number*/) { _exit(0); });
    filter_call(SYS_tgkill, 0, getpid(), EPERM);
    signal_a_member_and_exit();
  };
  EXPECT_EXIT(without_tgkill(), testing::ExitedWithCode(128 + SIGABRT), "sending a signal failed");
}

TEST_F(MisuseDeathTest, AMembarrierThatIsOnlyRegisteredIsNotReliedOn) {
  const auto exit_with_the_tunable = [] {
    filter_call(SYS_membarrier, 0, MEMBARRIER_CMD_PRIVATE_EXPEDITED, EPERM);
    _exit(10 + static_cast<int>(memory().settings().get("membarrier")));
  };
  EXPECT_EXIT(exit_with_the_tunable(), testing::ExitedWithCode(10), "");
}

#if defined(SMR_SECTIONS) && defined(SMR_ADDRESS_SANITIZER)

// Runs `use(cell, self)`.
void in_a_domain(auto use) {
  memory all;
  one_cell<memory> cell(all, 0);
  memory::thread self(all);
  use(cell, self);
}

TEST_F(MisuseDeathTest, ASearchThatTheKernelNoLongerWatchesStopsTheProgram) {
  if (!detail::sections_available()) GTEST_SKIP() << "no rseq here";
  const auto read = [](one_cell<memory>& cell, memory::thread& self) { cell.read(self, [](value_type) {}); };
  in_a_domain(read);
  EXPECT_DEATH(in_a_domain([&](auto& cell, auto& self) { std::jthread([&] { read(cell, self); }).join(); }),
               "used by another thread");
  EXPECT_DEATH(in_a_domain([&](auto& cell, auto& self) {
                 syscall(SYS_rseq, &detail::rseq_area(), std::max(__rseq_size, 32U), RSEQ_FLAG_UNREGISTER,
                         RSEQ_SIG);
                 read(cell, self);
               }),
               "unregistered rseq");
  // As a sequence of the host's does when it ends.
  EXPECT_DEATH(in_a_domain([](auto& cell, auto& self) {
                 cell.read(self, [](value_type) { detail::section_word().store(0); });
               }),
               "a restartable sequence of its own");
}

#endif

}  // namespace
}  // namespace smr
