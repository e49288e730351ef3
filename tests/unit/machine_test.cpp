// Litmus tests: the checker's simulated machine must show what x86 and Linux allow, and nothing else.
#include <gtest/gtest.h>

#include <array>
#include <csetjmp>
#include <functional>
#include <set>
#include <utility>

#include "checker/machine/access.hpp"
#include "checker/machine/calls.hpp"

namespace smr::detail::check {
namespace {

using namespace instrument;

using results = std::array<std::uint64_t, 2>;
using outcomes = std::set<results>;
// Gets two shared words, both 0 at first, and returns its thread's result.
using program = std::function<std::uint64_t(std::uint64_t* x, std::uint64_t* y)>;

std::optional<finding> run_two(std::uint64_t seed, const program& first, const program& second, results& seen,
                               bool reuse = false) {
  std::uint64_t* words = nullptr;
  const std::function<void(unsigned)> work = [&](unsigned id) {
    scheduler.await_start();
    seen[id - 1] = (id == 1 ? first : second)(words, words + 1);
  };
  random_bits random(seed);
  policy rules = policy::draw(random, 2, true);
  rules.reuses_addresses = reuse;
  rules.detects_races = true;
  return execution.run({.policy = rules, .scheduler_seed = seed}, [&] {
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

void set(std::uint64_t* word, std::uint64_t value = 1) { store(word, 8, value, order::release); }
std::uint64_t get(const std::uint64_t* word) { return load(word, 8); }
std::uint64_t idle(std::uint64_t* /*x*/, std::uint64_t* /*y*/) { return 0; }

// Each thread sets its own flag, runs `between`, and reads the other's.
outcomes store_buffering(void (*first)(), void (*second)()) {
  return explore([&](auto x, auto y) { return set(x), first(), get(y); },
                 [&](auto x, auto y) { return set(y), second(), get(x); });
}
void nothing() {}
void full_fence() { fence(); }
const outcomes sequential{{0, 1}, {1, 0}, {1, 1}};

TEST(Stores, ALoadOvertakesAStoreUnlessBothThreadsFence) {
  EXPECT_TRUE(store_buffering(nothing, nothing).contains({0, 0}));
  EXPECT_TRUE(store_buffering(full_fence, nothing).contains({0, 0}));
  EXPECT_EQ(store_buffering(full_fence, full_fence), sequential);
}

TEST(Stores, MembarrierFencesForTheOtherThreadToo) {
  EXPECT_EQ(store_buffering(membarrier, nothing), sequential);
}

TEST(Stores, LockedInstructionsAreFences) {
  EXPECT_EQ(explore([](auto x, auto y) { return store(x, 8, 1), get(y); },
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
  const auto low = [](auto x, auto /*y*/) { return store(x, 4, 1, order::release), get(x); };
  const auto high = [](auto x, auto /*y*/) {
    return store(reinterpret_cast<std::uint32_t*>(x) + 1, 4, 2, order::release), get(x);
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

// The first thread lends a word of its own to the second, and they play store buffering on that and on `y`.
outcomes store_buffering_on(std::uint64_t* (*place)(std::uint64_t* on_stack), void (*between)()) {
  const auto owner = [&](auto x, auto y) {
    std::uint64_t on_stack = 0;
    std::uint64_t* word = place(&on_stack);
    store(word, 8, 0), store(x, 8, reinterpret_cast<std::uintptr_t>(word));
    const std::uint64_t seen = (set(word), between(), get(y));
    while (get(x) != 0) wait();
    return seen;
  };
  const auto guest = [](auto x, auto y) {
    while (get(x) == 0) wait();
    const std::uint64_t seen = (store(y, 8, 1), get(reinterpret_cast<std::uint64_t*>(get(x))));
    return set(x, 0), seen;
  };
  return explore(owner, guest);
}

TEST(Stores, AreBufferedWhereverTheyGo) {
  static std::uint64_t global;
  static thread_local std::uint64_t local;
  using place = std::uint64_t* (*)(std::uint64_t*);
  for (const place each : std::array<place, 3>{[](auto* own) { return own; }, [](auto*) { return &global; },
                                               [](auto*) { return &local; }}) {
    EXPECT_TRUE(store_buffering_on(each, nothing).contains({0, 0}));
    EXPECT_EQ(store_buffering_on(each, full_fence), sequential);
  }
}

TEST(Stores, ToAStackDoNotLandInALaterFrame) {
  const auto reuse_the_word = [](auto /*x*/, auto /*y*/) {
    volatile std::uint64_t word = 0;
    set(const_cast<std::uint64_t*>(&word));
    word = 2;
    return fence(), std::uint64_t{word};
  };
  EXPECT_EQ(explore(reuse_the_word, reuse_the_word), (outcomes{{2, 2}}));
}

TEST(Threads, HaveThreadLocalsOfTheirOwnThatStartAfresh) {
  static thread_local std::uint64_t count = 10;
  const auto count_twice = [](auto x, auto /*y*/) { return ++count, get(x), wait(), ++count; };
  EXPECT_EQ(explore(count_twice, count_twice), (outcomes{{12, 12}}));
}

using half_of_message = void (*)(std::uint64_t* flag);

// One thread writes plain data and then runs `publish`. The other runs `await` and reads the data.
bool message_races(half_of_message publish, half_of_message await) {
  const auto writer = [&](auto x, auto y) {
    return access_plain(x, 8, event_kind::wrote_field), publish(y), 0;
  };
  const auto reader = [&](auto x, auto y) { return await(y), access_plain(x, 8, event_kind::read_field), 0; };
  std::set<std::string_view> kinds;
  results seen{};
  for (std::uint64_t seed = 1; seed <= 100; ++seed)
    kinds.insert(run_two(seed, writer, reader, seen).value_or(finding{}).kind);
  const bool raced = kinds.erase(fault::data_race) != 0;
  kinds.erase("");
  EXPECT_TRUE(kinds.empty());
  return raced;
}

template <order Ordering>
void raise(std::uint64_t* flag) {
  store(flag, 4, 1, Ordering);
}
template <order Ordering, std::uint64_t Value = 1>
void see(std::uint64_t* flag) {
  while (load(flag, 4, Ordering) != Value) wait();
}
constexpr order relaxed = order::relaxed, acquire = order::acquire, release = order::release;

TEST(Races, AMessageNeedsAReleaseAndAnAcquire) {
  EXPECT_FALSE(message_races(raise<release>, see<acquire>));
  EXPECT_FALSE(message_races(raise<order::seq_cst>, see<order::seq_cst>));
  EXPECT_TRUE(message_races(raise<relaxed>, see<acquire>));
  EXPECT_TRUE(message_races(raise<release>, see<relaxed>));
}

TEST(Races, FencesCountOnlyOnTheRightSide) {
  const half_of_message fence_and_raise = [](auto* flag) { fence(release), raise<relaxed>(flag); };
  EXPECT_FALSE(message_races(fence_and_raise, [](auto* flag) { see<relaxed>(flag), fence(acquire); }));
  EXPECT_TRUE(message_races(fence_and_raise, [](auto* flag) { fence(acquire), see<relaxed>(flag); }));
  EXPECT_TRUE(message_races([](auto* flag) { raise<relaxed>(flag), fence(); }, see<acquire>));
}

TEST(Races, OnlyAnUpdateContinuesAReleaseSequence) {
  EXPECT_FALSE(message_races(
      [](auto* flag) { raise<release>(flag), update(flag, 4, change::add, 1, relaxed); }, see<acquire, 2>));
  EXPECT_TRUE(
      message_races([](auto* flag) { raise<release>(flag), store(flag, 4, 2, relaxed); }, see<acquire, 2>));
  const half_of_message then_store_beside = [](auto* flag) {
    raise<release>(flag), store(reinterpret_cast<std::uint32_t*>(flag) + 1, 4, 2, relaxed);
  };
  EXPECT_FALSE(message_races(then_store_beside, see<acquire>));
}

TEST(Races, AFailedCasHasItsOwnOrder) {
  EXPECT_TRUE(message_races(raise<release>, [](auto* flag) {
    while (compare_exchange(flag, 4, 0, 0, acquire, relaxed) == 0) wait();
  }));
  EXPECT_FALSE(message_races(raise<release>, [](auto* flag) {
    while (compare_exchange(flag, 4, 0, 0, acquire, acquire) == 0) wait();
  }));
}

TEST(Races, MembarrierStandsInForEitherFence) {
  EXPECT_FALSE(message_races(raise<relaxed>, [](auto* flag) { see<relaxed>(flag), membarrier(); }));
  EXPECT_FALSE(message_races([](auto* flag) { membarrier(), raise<relaxed>(flag); }, see<relaxed>));
}

TEST(Races, NeedAWriteAndAByteInCommon) {
  const auto touching = [](int offset, event_kind what) -> program {
    return [=](auto x, auto /*y*/) { return access_plain(reinterpret_cast<char*>(x) + offset, 4, what), 0; };
  };
  EXPECT_EQ(fault_of(touching(0, event_kind::read_field), touching(0, event_kind::read_field)), "");
  EXPECT_EQ(fault_of(touching(2, event_kind::wrote_field), touching(6, event_kind::wrote_field)), "");
  EXPECT_EQ(fault_of(touching(5, event_kind::wrote_field), touching(8, event_kind::read_field)),
            fault::data_race);
  EXPECT_EQ(fault_of(touching(0, event_kind::wrote_field), [](auto x, auto /*y*/) { return get(x); }),
            fault::data_race);
}

std::uint64_t signals_taken;

// Whether the target can see a flag that was set after the signal, with its handler yet to run.
bool signal_can_be_late(void (*handshake)()) {
  const auto sender = [&](auto x, auto /*y*/) {
    signals_taken = 0;
    install_signal_handler([](int /*signal*/) { ++signals_taken; });
    return send_signal(3), handshake(), store(x, 8, 1), 0;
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
  EXPECT_EQ(fault_with_node([](char* node) { reclaim(node), access_plain(node, 1, event_kind::read_field); }),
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
