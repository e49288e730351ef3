// Litmus tests: the checker's simulated machine must show what x86 and Linux allow, and nothing else.
#include <gtest/gtest.h>

#include <array>
#include <csetjmp>
#include <functional>
#include <set>
#include <utility>

#include "tools/check/machine/access.hpp"
#include "tools/check/machine/calls.hpp"
#include "tools/check/machine/ledger.hpp"

namespace smr::detail::check {
namespace {

using results = std::array<std::uint64_t, 2>;
using outcomes = std::set<results>;
// Gets two shared words, both 0 at first, and returns its thread's result.
using program = std::function<std::uint64_t(std::uint64_t* x, std::uint64_t* y)>;

std::optional<finding> run_two(std::uint64_t seed, const program& first, const program& second, results& seen,
                               bool reuse = false) {
  std::uint64_t* words = nullptr;
  const std::function<void(unsigned)> work = [&](unsigned id) {
    scheduler.line_up();
    seen[id - 1] = (id == 1 ? first : second)(words, words + 1);
  };
  random_bits random(seed);
  ledger.reset(reuse);
  return scheduler.run(policy::draw(random, 2, true), seed, [&] {
    words = reinterpret_cast<std::uint64_t*>(arena.allocate(16, 16, stage::object).start);
    words[0] = words[1] = 0;
    scheduler.run_workers(2, work);
  });
}

outcomes explore(const program& first, const program& second) {
  outcomes all;
  for (std::uint64_t seed = 1; seed <= 3000; ++seed) {
    results seen{};
    EXPECT_EQ(run_two(seed, first, second, seen), std::nullopt);
    all.insert(seen);
  }
  return all;
}

std::string_view fault_of(const program& first, const program& second, bool reuse = false) {
  results seen{};
  return run_two(1, first, second, seen, reuse).value_or(finding{}).kind;
}

void set(std::uint64_t* word, std::uint64_t value = 1) { store(word, 8, value, false); }
std::uint64_t get(const std::uint64_t* word) { return load(word, 8); }
std::uint64_t idle(std::uint64_t* /*x*/, std::uint64_t* /*y*/) { return 0; }

// Each thread sets its own flag, runs `between`, and reads the other's.
outcomes store_buffering(void (*first)(), void (*second)()) {
  return explore([&](auto x, auto y) { return set(x), first(), get(y); },
                 [&](auto x, auto y) { return set(y), second(), get(x); });
}
void nothing() {}
const outcomes sequential{{0, 1}, {1, 0}, {1, 1}};

TEST(Stores, ALoadOvertakesAStoreUnlessBothThreadsFence) {
  EXPECT_TRUE(store_buffering(nothing, nothing).contains({0, 0}));
  EXPECT_TRUE(store_buffering(fence, nothing).contains({0, 0}));
  EXPECT_EQ(store_buffering(fence, fence), sequential);
}

TEST(Stores, MembarrierFencesForTheOtherThreadToo) {
  EXPECT_EQ(store_buffering(membarrier, nothing), sequential);
}

TEST(Stores, LockedInstructionsAreFences) {
  EXPECT_EQ(explore([](auto x, auto y) { return store(x, 8, 1, true), get(y); },
                    [](auto x, auto y) { return set(y), compare_exchange(y, 8, 5, 6), get(x); }),
            sequential);
}

TEST(Stores, ReachMemoryInOrder) {
  const auto read_backwards = [](auto x, auto y) {
    const std::uint64_t flag = get(y);
    return flag * 10 + get(x);
  };
  EXPECT_EQ(explore([](auto x, auto y) { return set(x), set(y), get(y); }, read_backwards),
            (outcomes{{1, 0}, {1, 1}, {1, 11}}));
}

TEST(Stores, HalvesAndWholesAgree) {
  const auto low = [](auto x, auto /*y*/) { return store(x, 4, 1, false), get(x); };
  const auto high = [](auto x, auto /*y*/) {
    return store(reinterpret_cast<std::uint32_t*>(x) + 1, 4, 2, false), get(x);
  };
  EXPECT_EQ(explore(low, high),
            (outcomes{{1, 0x200000001}, {0x200000001, 0x200000000}, {0x200000001, 0x200000001}}));
  const auto whole_then_half = [](auto x, auto y) {
    set(x, 0x700000008);
    const std::uint64_t half = load(reinterpret_cast<std::uint32_t*>(x) + 1, 4);
    set(y, 9);
    return compare_exchange(x, 16, wide{9} << 64 | 0x700000008, 0) >> 64 == 9 && get(y) == 0 ? half : 0;
  };
  EXPECT_EQ(explore(whole_then_half, idle), (outcomes{{7, 0}}));
}

std::uint64_t signals_taken;

// Whether the target can see a flag that was set after the signal, with its handler yet to run.
bool signal_can_be_late(void (*handshake)()) {
  const auto sender = [&](auto x, auto /*y*/) {
    signals_taken = 0;
    install_signal_handler([](int /*signal*/) { ++signals_taken; });
    return send_signal(3), handshake(), store(x, 8, 1, true), 0;
  };
  const auto target = [](auto x, auto /*y*/) {
    for (int turn = 0; turn < 20; ++turn) {
      if (get(x) == 1) return signals_taken == 0;
    }
    return false;
  };
  return explore(sender, target).contains({0, 1});
}

TEST(Signals, ArriveLateUnlessMembarrierFollows) {
  EXPECT_TRUE(signal_can_be_late(nothing));
  EXPECT_FALSE(signal_can_be_late(membarrier));
}

TEST(Signals, StayBlockedAfterAJump) {
  static sigjmp_buf place;
  const auto jumper = [](auto /*x*/, auto /*y*/) {
    signals_taken = 0;
    install_signal_handler([](int /*signal*/) {
      if (++signals_taken == 1) siglongjmp(place, 1);
    });
    static_cast<void>(sigsetjmp(place, 0));
    send_signal(this_thread_address());
    membarrier();
    fence();
    const std::uint64_t while_blocked = signals_taken;
    unblock_signal();
    return while_blocked * 10 + signals_taken;
  };
  EXPECT_EQ(explore(jumper, idle), (outcomes{{12, 0}}));
}

TEST(Progress, AWaitEndsWhenTheStoreArrives) {
  const auto await = [](auto x, auto /*y*/) {
    while (get(x) == 0) wait();
    return 1;
  };
  const auto spin = [](auto x, auto /*y*/) {
    while (get(x) == 0) {
    }
    return 1;
  };
  EXPECT_EQ(explore(await, [](auto x, auto y) { return set(x), get(y); }), (outcomes{{1, 0}}));
  EXPECT_EQ(fault_of(spin, [](auto x, auto y) { return set(x), get(y); }), "");
  EXPECT_EQ(fault_of(await, await), fault::deadlock);
  EXPECT_EQ(fault_of(await, spin), fault::livelock);
}

// Runs `use` on a fresh node of 16 bytes.
std::string_view fault_with_node(void (*use)(char* node), bool reuse = false) {
  const auto with_node = [&](auto /*x*/, auto /*y*/) {
    void* node = allocate_node(16);
    return created(node, 16), use(static_cast<char*>(node)), 0;
  };
  return fault_of(with_node, idle, reuse);
}

void reclaim(char* node) { retired(node), released(node, 16), deallocate_node(node, 16); }

TEST(Nodes, EachWrongUseIsItsOwnFinding) {
  EXPECT_EQ(fault_with_node([](char* node) { load(node + 8, 8), reclaim(node); }), "");
  EXPECT_EQ(fault_with_node([](char* node) { reclaim(node), load(node + 8, 8); }), fault::use_after_free);
  EXPECT_EQ(fault_with_node([](char* node) { reclaim(node), access_plain(node, 1, deed::read_field); }),
            fault::use_after_free);
  EXPECT_EQ(fault_with_node([](char* node) { retired(node), retired(node); }), fault::double_retire);
  EXPECT_EQ(fault_with_node([](char* node) { reclaim(node), released(node, 16); }), fault::double_free);
  EXPECT_EQ(fault_with_node([](char* node) { retired(node), discarded(node, 16); }), fault::double_free);
  EXPECT_EQ(fault_with_node([](char* node) { discarded(node, 8); }), fault::misuse);
  EXPECT_EQ(fault_with_node([](char* node) { load(node + 16, 8); }), fault::misuse);
}

TEST(Nodes, AnAddressComesBackOnlyOutsideQuarantine) {
  const auto use_after_allocation = [](char* node) {
    reclaim(node), created(allocate_node(16), 16), load(node, 8);
  };
  EXPECT_EQ(fault_with_node(use_after_allocation, false), fault::use_after_free);
  EXPECT_EQ(fault_with_node(use_after_allocation, true), "");
}

TEST(Nodes, ABufferedStoreDoesNotLandInTheNextNode) {
  const auto recycle = [](auto /*x*/, auto /*y*/) {
    auto* node = static_cast<std::uint64_t*>(allocate_node(16));
    created(node, 16), set(node, 1), discarded(node, 16), created(node, 16);
    *node = 2;
    return fence(), get(node);
  };
  EXPECT_EQ(explore(recycle, idle), (outcomes{{2, 0}}));
}

}  // namespace
}  // namespace smr::detail::check
