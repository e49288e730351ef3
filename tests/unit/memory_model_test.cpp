// Litmus tests: under the model `cpp` the checker must show what C++20 allows, and never what it forbids.
// They have the names of Sarkar, Sewell, Alglave, Maranget, Williams: "Understanding POWER Multiprocessors".
#include <gtest/gtest.h>

#include <array>
#include <functional>
#include <set>
#include <vector>

#include "checker/machine/access.hpp"
#include "checker/machine/calls.hpp"

namespace smr::detail::check {
namespace {

constexpr order rlx = order::relaxed, acq = order::acquire, rel = order::release, sc = order::seq_cst;

// Shared, and 0 at first. The last two are the halves of one word.
alignas(16) std::uint64_t x, y, z;
alignas(8) std::array<std::uint32_t, 2> halves;
// The decimal digits of the outcome, from the highest down.
std::array<std::uint64_t, 4> r;

using thread = std::function<void()>;
using outcomes = std::set<std::uint64_t>;

void set(std::uint64_t& word, order ordering, std::uint64_t value = 1) { store(&word, 8, value, ordering); }
std::uint64_t get(const std::uint64_t& word, order ordering) { return load(&word, 8, ordering); }
std::uint64_t add(std::uint64_t& word, order ordering) { return update(&word, 8, change::add, 1, ordering); }
void nothing() {}
void full_fence() { fence(); }

outcomes explore(const std::vector<thread>& threads, const thread& at_end = nothing,
                 memory_model model = memory_model::cpp) {
  const std::function<void(unsigned)> work = [&](unsigned id) { scheduler.await_start(), threads[id - 1](); };
  const auto count = static_cast<unsigned>(threads.size());
  outcomes all;
  for (std::uint64_t seed = 1; seed <= 1500 * count * count; ++seed) {
    random_bits random(seed);
    policy rules = policy::draw(random, count, false, model);
    rules.quantum = 2;
    x = y = z = 0, halves = {}, r = {};
    EXPECT_EQ(execution.run({.policy = rules, .scheduler_seed = seed},
                            [&] { scheduler.run_workers(count, work), at_end(); }),
              std::nullopt);
    all.insert(r[0] * 1000 + r[1] * 100 + r[2] * 10 + r[3]);
  }
  return all;
}

outcomes store_buffering(order writes, order reads, void (*first)(), void (*second)(),
                         memory_model model = memory_model::cpp) {
  return explore({[=] { set(x, writes), first(), r[2] = get(y, reads); },
                  [=] { set(y, writes), second(), r[3] = get(x, reads); }},
                 nothing, model);
}

TEST(StoreBuffering, NeedsSeqCstOnAllFourOrAFenceOnBothSides) {
  const outcomes ordered{1, 10, 11};
  const outcomes any{0, 1, 10, 11};
  EXPECT_EQ(store_buffering(rel, acq, nothing, nothing), any);
  EXPECT_EQ(store_buffering(sc, acq, nothing, nothing), any);
  EXPECT_EQ(store_buffering(rel, sc, nothing, nothing), any);
  EXPECT_EQ(store_buffering(rlx, rlx, full_fence, nothing), any);
  EXPECT_EQ(store_buffering(rlx, rlx, full_fence, [] { fence(order::acq_rel); }), any);
  EXPECT_EQ(store_buffering(sc, sc, nothing, nothing), ordered);
  EXPECT_EQ(store_buffering(rlx, rlx, full_fence, full_fence), ordered);
  EXPECT_EQ(store_buffering(rlx, rlx, membarrier, nothing), ordered);
  EXPECT_EQ(
      explore({[] { set(x, sc), r[2] = get(y, sc); }, [] { set(y, rlx), fence(), r[3] = get(x, rlx); }}),
      ordered);
  EXPECT_EQ(explore({[] { store_and_fence(&x, 8, 1), r[2] = get(y, rlx); },
                     [] { store_and_fence(&y, 8, 1), r[3] = get(x, rlx); }}),
            ordered);
}

TEST(StoreBuffering, AnUpdateIsNoFenceExceptOnX86) {
  const std::vector<thread> program{[] { add(x, sc), r[2] = get(y, acq); },
                                    [] { add(y, sc), r[3] = get(x, acq); }};
  EXPECT_TRUE(explore(program).contains(0));
  EXPECT_FALSE(explore(program, nothing, memory_model::tso).contains(0));
}

TEST(StoreBuffering, TsoFenceOrdersAllButAPlainStoreOnX86) {
  for (const memory_model model : {memory_model::tso, memory_model::cpp})
    EXPECT_FALSE(store_buffering(sc, rlx, tso_fence, tso_fence, model).contains(0));
  EXPECT_TRUE(store_buffering(rel, acq, tso_fence, tso_fence, memory_model::tso).contains(0));
}

outcomes message_passing(const thread& raise, const std::function<std::uint64_t()>& see) {
  return explore({[&] { set(x, rlx), raise(); }, [&] { r[2] = see(), r[3] = get(x, rlx); }});
}

TEST(MessagePassing, NeedsAReleaseAndAnAcquire) {
  const auto with = [](order raise, order see) {
    return message_passing([=] { set(y, raise); }, [=] { return get(y, see); });
  };
  EXPECT_EQ(with(rel, acq), (outcomes{0, 1, 11}));
  EXPECT_EQ(with(rlx, acq), (outcomes{0, 1, 10, 11}));
  EXPECT_EQ(with(rel, rlx), (outcomes{0, 1, 10, 11}));
  const auto see_and_fence = [] {
    const std::uint64_t flag = get(y, rlx);
    return fence(acq), flag;
  };
  EXPECT_FALSE(message_passing([] { fence(rel), set(y, rlx); }, see_and_fence).contains(10));
  EXPECT_TRUE(message_passing([] { set(y, rlx), fence(rel); }, see_and_fence).contains(10));
}

TEST(MessagePassing, OnlyAnUpdateContinuesAReleaseSequence) {
  const auto see = [] { return get(y, acq); };
  EXPECT_FALSE(message_passing([] { set(y, rel), add(y, rlx); }, see).contains(20));
  EXPECT_TRUE(message_passing([] { set(y, rel), set(y, rlx, 2); }, see).contains(20));
}

TEST(MessagePassing, AHandlerSeesWhatCameBeforeItsSignal) {
  const auto sender = [] {
    instrument::install_signal_handler([](int /*signal*/) { r[2] = 1, r[3] = get(x, rlx); });
    set(x, rlx), instrument::send_signal(3);
  };
  EXPECT_EQ(explore({sender,
                     [] {
                       while (r[2] == 0) wait();
                     }}),
            outcomes{11});
}

TEST(MessagePassing, NeighboursInAWordAreLocationsOfTheirOwn) {
  const auto pass = [](std::size_t bytes_read) {
    return explore({[] { store(&halves[0], 4, 1, rlx), store(&halves[1], 4, 1, rlx); },
                    [=] { r[2] = load(&halves[1], 4, rlx), r[3] = load(&halves[0], bytes_read, rlx) & 1; }});
  };
  EXPECT_TRUE(pass(4).contains(10));
  EXPECT_FALSE(pass(8).contains(10));
}

TEST(MessagePassing, EitherHalfOfAWideCasBringsTheOther) {
  alignas(16) static std::array<std::uint64_t, 2> pair;
  for (const unsigned first : {0, 1}) {
    EXPECT_EQ(explore({[] { compare_exchange(&pair, 16, 0, wide{1} << 64 | 1); },
                       [=] { r[2] = get(pair[first], acq), r[3] = get(pair[1 - first], rlx); }},
                      [] { pair = {}; }),
              (outcomes{0, 1, 11}));
  }
}

TEST(WriteToReadCausality, PassesThroughAThirdThread) {
  const auto with = [](order forward) {
    return explore({[] { set(x, rlx); }, [=] { r[1] = get(x, rlx), set(y, forward); },
                    [] { r[2] = get(y, acq), r[3] = get(x, rlx); }});
  };
  EXPECT_FALSE(with(rel).contains(110));
  EXPECT_TRUE(with(rlx).contains(110));
}

outcomes independent_reads(order writes, order reads, void (*between)()) {
  return explore({[=] { set(x, writes); }, [=] { set(y, writes); },
                  [=] { r[0] = get(x, reads), between(), r[1] = get(y, reads); },
                  [=] { r[2] = get(y, reads), between(), r[3] = get(x, reads); }});
}

TEST(IndependentReadsOfIndependentWrites, AgreeOnlyUnderSeqCst) {
  EXPECT_EQ(independent_reads(rel, acq, nothing).size(), 16);
  EXPECT_TRUE(independent_reads(sc, acq, nothing).contains(1010));
  for (const outcomes& agreed :
       {independent_reads(sc, sc, nothing), independent_reads(rlx, rlx, full_fence)}) {
    EXPECT_EQ(agreed.size(), 15);
    EXPECT_FALSE(agreed.contains(1010));
  }
}

TEST(TwoPlusTwoWrites, CanLeaveBothFirstStoresUnlessSeqCst) {
  const auto with = [](order ordering, void (*between)()) {
    return explore({[=] { set(x, ordering, 1), between(), set(y, ordering, 2); },
                    [=] { set(y, ordering, 1), between(), set(x, ordering, 2); }},
                   [] { r[2] = get(x, rlx), r[3] = get(y, rlx); });
  };
  EXPECT_EQ(with(rel, nothing), (outcomes{11, 12, 21, 22}));
  EXPECT_EQ(with(sc, nothing), (outcomes{12, 21, 22}));
  EXPECT_EQ(with(rlx, full_fence), (outcomes{12, 21, 22}));
}

TEST(Coherence, ReadsNeverGoBackwards) {
  EXPECT_EQ(explore({[] { set(x, rlx, 1), set(x, rlx, 2); }, [] { r[2] = get(x, rlx), r[3] = get(x, rlx); }}),
            (outcomes{0, 1, 2, 11, 12, 22}));
}

TEST(Coherence, AThreadsStoreLiesBetweenWhatItReadsBeforeAndAfter) {
  EXPECT_EQ(explore({[] { set(x, rlx, 1); }, [] { r[1] = get(x, rlx), set(x, rlx, 2), r[2] = get(x, rlx); }},
                    [] { r[3] = get(x, rlx); }),
            (outcomes{11, 21, 22, 122}));
}

TEST(Updates, AreAtomicHoweverRelaxed) {
  EXPECT_EQ(explore({[] { r[1] = add(x, rlx); }, [] { r[2] = add(x, rlx); }}, [] { r[3] = get(x, rlx); }),
            (outcomes{12, 102}));
  EXPECT_EQ(explore({[] { r[2] = add(x, rlx); }, [] { set(x, rlx, 5); }}, [] { r[3] = get(x, rlx); }),
            (outcomes{5, 56}));
}

TEST(Updates, AFailedCasIsALoadAndAWeakOneMayFailAnyway) {
  const auto see = [](order failure) {
    return explore({[] { set(x, sc), set(y, rlx); },
                    [=] { r[2] = get(y, rlx), r[3] = compare_exchange(&x, 8, 1, 2, sc, failure); }});
  };
  EXPECT_TRUE(see(rlx).contains(10));
  EXPECT_FALSE(see(sc).contains(10));
  const auto try_once = [] {
    bool failed = false;
    compare_exchange(&x, 8, 0, 1, sc, sc, &failed);
    r[2] = failed ? 1 : 0, r[3] = get(x, rlx);
  };
  EXPECT_EQ(explore({try_once, nothing}), (outcomes{1, 10}));
}

// The retirer of a node stamps it with the old epoch, and a reader of the new one still finds the node.
TEST(ReadToWriteCausality, NeedsAFenceAtTheReaderToo) {
  const auto with = [](void (*between)()) {
    return explore({[] { set(x, sc), fence(), r[1] = get(z, acq); }, [] { add(z, sc); },
                    [=] { r[2] = get(z, acq), between(), r[3] = get(x, acq); }});
  };
  EXPECT_TRUE(with(nothing).contains(10));
  EXPECT_FALSE(with(full_fence).contains(10));
}

TEST(Progress, ALoopWithNoWaitSeesAStoreInTheEnd) {
  EXPECT_EQ(explore({[] { set(x, rlx); },
                     [] {
                       while (get(x, rlx) == 0) {
                       }
                     }}),
            outcomes{0});
}

}  // namespace
}  // namespace smr::detail::check
