// The program around a domain forks, and has its own use for our signal.
#include <sys/wait.h>

#include <cfenv>
#include <csignal>
#include <cstdio>
#include <stdexcept>

#include "tests/pairs/fixture.hpp"

namespace smr::detail {
namespace {

// A member that has done some work, and is idle for as long as this object lives.
class idle_thread {
 public:
  explicit idle_thread(subject& pair)
      : thread_([this, &pair](const std::stop_token& stop) {
          const auto self = pair.join();
          churn(*self, 20);
          for (idle_ = true; !stop.stop_requested();) usleep(1000);
        }) {
    while (!idle_) std::this_thread::yield();
  }

 private:
  std::atomic<bool> idle_{false};
  std::jthread thread_;
};

void expect_a_child_to_pass(auto test) {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    try {
      test();
    } catch (const std::exception& error) {
      ADD_FAILURE() << error.what();
    }
    std::fflush(nullptr);
    _exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
}

// The stalled operation reads its node at its end, which the sanitizer reports if the node has been freed.
void stall_while_another_thread_churns(subject& pair, member& self) {
  std::atomic<bool> inside{false};
  std::atomic<bool> done{false};
  const std::jthread writer([&] {
    while (!inside) std::this_thread::yield();
    churn(*pair.join(), 100);
    done = true;
  });
  stall_with(self, [&] {
    for (inside = true; !done;) usleep(1000);
  });
}

void expect_refusal(auto use) {
  try {
    use();
    ADD_FAILURE() << "the child may use the domain";
  } catch (const std::runtime_error& refusal) {
    EXPECT_NE(std::string_view(refusal.what()).find("fork"), std::string_view::npos);
  }
}

// It can still leave, and destroy what it has inherited.
void expect_the_child_to_be_refused(std::unique_ptr<subject>& pair, std::unique_ptr<member>& self) {
  expect_a_child_to_pass([&] {
    expect_refusal([&] { churn(*self, 1); });
    expect_refusal([&] { pair->join(); });
    self.reset();
    pair.reset();
  });
}

TEST(Fork, TheChildForgetsIdleThreadsAndGoesOnReclaiming) {
  auto pair = the_subject().make(stressed_settings(7, free_policy::batch), 8, 1);
  auto self = pair->join();
  {
    const idle_thread other(*pair);
    if (the_subject().scheme.breaks_at_fork) {
      expect_the_child_to_be_refused(pair, self);
    } else {
      expect_a_child_to_pass([&] {
        stall_while_another_thread_churns(*pair, *self);
        expect_reclamation_to_go_on(*pair, *self);
        self.reset();
        tear_down_and_expect_no_leak(*pair, free_policy::batch);
        pair.reset();
      });
    }
  }
  expect_reclamation_to_go_on(*pair, *self);
}

TEST(Fork, TheChildIsRefusedIfAnotherThreadWasInsideAnOperation) {
  auto pair = the_subject().make(stressed_settings(8, free_policy::batch), 8, 1);
  auto self = pair->join();
  churn(*self, 20);
  {
    const stalled_thread sleeper(*pair);
    expect_the_child_to_be_refused(pair, self);
  }
  expect_reclamation_to_go_on(*pair, *self);
}

TEST(Restart, KeepsTheRoundingMode) {
  const auto pair = the_subject().make(stressed_settings(10, free_policy::batch), 8, 1);
  const auto self = pair->join();
  churn(*self, 20);
  std::fesetround(FE_DOWNWARD);
  if (the_subject().scheme.restarts_from_root()) stall_while_another_thread_churns(*pair, *self);
  EXPECT_EQ(std::fegetround(), FE_DOWNWARD);
  std::fesetround(FE_TONEAREST);
}

std::atomic<int> heard_by_first;
std::atomic<int> heard_by_second;
struct sigaction replaced_by_second;

void first_handler(int /*number*/) { ++heard_by_first; }

// As a considerate library does, it calls the handler that it has replaced.
void second_handler(int number, siginfo_t* info, void* machine) {
  ++heard_by_second;
  if ((replaced_by_second.sa_flags & SA_SIGINFO) != 0)
    return replaced_by_second.sa_sigaction(number, info, machine);
  replaced_by_second.sa_handler(number);
}

// One handler comes before the domain, and one after its threads have joined.
TEST(HostSignal, ReachesTheHostsHandlersAndOursDoesNot) {
  for (const std::uint64_t membarrier : {0U, 1U}) {
    std::signal(SIGURG, first_handler);
    heard_by_first = heard_by_second = 0;
    settings config = stressed_settings(9, free_policy::batch);
    for (const tunable& each : the_subject().tunables) {
      if (each.name == "membarrier") config.set(each.name, std::max(each.least, membarrier));
    }
    const auto pair = the_subject().make(config, 8, 1);
    const auto self = pair->join();
    churn(*self, 1);
    {
      const stalled_thread sleeper(*pair);
      struct sigaction second {};
      second.sa_sigaction = second_handler;
      second.sa_flags = SA_SIGINFO;
      sigaction(SIGURG, &second, &replaced_by_second);
      churn(*self, 200);
    }
    EXPECT_EQ(heard_by_first + heard_by_second, 0);
    std::raise(SIGURG);
    std::jthread([] { std::raise(SIGURG); }).join();  // It is no member.
    EXPECT_EQ(heard_by_first, 2);
    EXPECT_EQ(heard_by_second, 2);
    // The next thread to join finds that the host has no handler left.
    std::signal(SIGURG, SIG_DFL);
    pair->join();
  }
}

}  // namespace
}  // namespace smr::detail
