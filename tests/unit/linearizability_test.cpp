// The checker's test of linearizability, on known histories and against a search of all permutations.
#include "checker/judge/linearizability.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <numeric>

#include "checker/machine/random.hpp"

namespace smr::detail::check {
namespace {

using enum action;
using enum structure_kind;
constexpr std::nullopt_t no = std::nullopt;

call made(unsigned thread, std::uint64_t began, std::uint64_t ended, action what, value_type value,
          std::optional<value_type> result, key_type key = 0) {
  return {{what, 0, key, value}, result, thread, began, ended};
}

bool accepts(structure_kind kind, std::vector<call> history) {
  return unexplained_calls(kind, history).empty();
}

TEST(History, ALookupMayMissOnlyAnInsertThatItOverlaps) {
  EXPECT_TRUE(accepts(map, {made(1, 1, 4, insert, 7, 1), made(2, 3, 5, find, 0, no)}));
  EXPECT_TRUE(accepts(map, {made(1, 1, 4, insert, 7, 1), made(2, 3, 5, find, 0, 7)}));
  EXPECT_FALSE(accepts(map, {made(1, 1, 2, insert, 7, 1), made(2, 3, 5, find, 0, no)}));
}

TEST(History, OnlyOneOfTwoInsertsSucceeds) {
  EXPECT_TRUE(accepts(map, {made(1, 1, 4, insert, 7, no), made(2, 2, 5, insert, 8, 1)}));
  EXPECT_FALSE(accepts(map, {made(1, 1, 4, insert, 7, 1), made(2, 2, 5, insert, 8, 1)}));
  EXPECT_TRUE(accepts(map, {made(1, 1, 4, insert, 7, 1, 1), made(2, 2, 5, insert, 8, 1, 2)}));
}

TEST(History, AThreadSeesItsOwnCallsEvenBeforeOthersDo) {
  EXPECT_FALSE(accepts(map, {made(1, 1, 9, insert, 7, 1), made(1, 3, 9, find, 0, no)}));
}

TEST(History, AQueueAndAStackPopOppositeEnds) {
  const std::vector history{made(1, 1, 2, insert, 7, 1), made(2, 3, 4, insert, 8, 1),
                            made(3, 5, 6, erase, 0, 7)};
  EXPECT_TRUE(accepts(queue, history));
  EXPECT_FALSE(accepts(stack, history));
}

TEST(History, TheCallsToldStopAtTheFirstWrongResult) {
  std::vector history{made(1, 1, 2, put, 7, 1), made(2, 3, 4, find, 0, 8), made(1, 5, 6, erase, 0, 1)};
  EXPECT_EQ(unexplained_calls(map, history).size(), 2);
}

// The last lookup is wrong, which shows only after every subset of the overlapping puts has been tried.
TEST(History, ATooLongSearchIsUndecidedAndAShortOneIsNot) {
  for (const unsigned threads : {6U, 40U}) {
    std::vector history{made(0, 1, 2, insert, 7, 1), made(0, 8, 9, find, 0, 1)};
    for (unsigned thread = 1; thread <= threads; ++thread)
      history.push_back(made(thread, 3, 6, put, 100 + thread, no));
    bool linearizability_timeout = false;
    EXPECT_EQ(unexplained_calls(map, history, &linearizability_timeout).empty(), threads == 40);
    EXPECT_EQ(linearizability_timeout, threads == 40);
  }
}

// Among the keys 1 to 5, of which 2 and 4 are there throughout, and 3 gets its value during the query.
bool accepts_range(const std::vector<map_entry>& entries, key_type low, key_type high, value_type room = 9) {
  host_vector<call> history{made(0, 1, 2, insert, 20, 1, 2), made(0, 3, 4, insert, 40, 1, 4),
                            made(1, 6, 7, insert, 30, 1, 3), made(1, 10, 11, insert, 50, 1, 5)};
  const call query{{find, 0, 0, room, low, high}, no, 2, 5, 8};
  return add_lookups(history, query, entries, std::vector<key_type>{1, 2, 3, 4, 5}) &&
         unexplained_calls(map, history).empty();
}

TEST(History, ARangeQueryHasEachKeyAsALookupWould) {
  EXPECT_TRUE(accepts_range({{2, 20}, {4, 40}}, 1, 5));
  EXPECT_TRUE(accepts_range({{2, 20}, {3, 30}, {4, 40}}, 1, 5));
  EXPECT_FALSE(accepts_range({{2, 20}}, 1, 5));
  EXPECT_FALSE(accepts_range({{2, 20}, {4, 41}}, 1, 5));
  EXPECT_FALSE(accepts_range({{2, 20}, {4, 40}, {5, 50}}, 1, 5));
}

TEST(History, ARangeQueryAscendsWithinItsBoundsUntilItIsFull) {
  EXPECT_TRUE(accepts_range({{2, 20}}, 1, 5, 1));
  EXPECT_FALSE(accepts_range({{4, 40}}, 1, 5, 1));
  EXPECT_FALSE(accepts_range({{2, 20}, {4, 40}}, 1, 5, 1));
  EXPECT_FALSE(accepts_range({{4, 40}, {2, 20}}, 1, 5));
  EXPECT_FALSE(accepts_range({{2, 20}, {2, 20}, {4, 40}}, 1, 5));
  EXPECT_FALSE(accepts_range({{2, 20}, {4, 40}}, 3, 5));
  EXPECT_FALSE(accepts_range({{2, 20}, {4, 40}}, 1, 3));
}

// Performs a call on the contents of one object.
std::optional<value_type> perform(structure_kind kind, std::deque<value_type>& contents,
                                  const request& asked) {
  const bool present = !contents.empty();
  if (asked.what == insert || asked.what == put) {
    if (kind != map || !present) return contents.push_back(asked.value), 1;
    if (asked.what == put) contents.front() = asked.value;
    return no;
  }
  if (!present) return no;
  const value_type value = kind == stack ? contents.back() : contents.front();
  if (asked.what == erase) kind == stack ? contents.pop_back() : contents.pop_front();
  return kind == map && asked.what == erase ? 1 : value;
}

bool some_permutation_explains(structure_kind kind, const std::vector<call>& history) {
  std::vector<std::size_t> order(history.size());
  std::iota(order.begin(), order.end(), 0);
  do {
    std::deque<value_type> contents;
    std::uint64_t latest_start = 0;
    const auto fits = [&](std::size_t index) {
      const call& next = history[index];
      latest_start = std::max(latest_start, next.began);
      return next.ended >= latest_start && perform(kind, contents, next) == next.result;
    };
    if (std::ranges::all_of(order, fits)) return true;
  } while (std::next_permutation(order.begin(), order.end()));
  return false;
}

// Results from running the calls in the order in which they were drawn, which their times may contradict.
std::vector<call> random_history(structure_kind kind, random_bits& random) {
  std::vector<call> history;
  std::deque<value_type> contents;
  std::array<std::uint64_t, 3> clocks{};
  for (value_type value = 2; value < 8; ++value) {
    const unsigned thread = random.below(3);
    const action what = kind == map ? static_cast<action>(random.below(4)) : random.among({insert, erase});
    const std::uint64_t began = clocks[thread] += random.between(1, 5);
    history.push_back(made(thread, began, clocks[thread] += random.between(1, 5), what, value, no));
    history.back().result = perform(kind, contents, history.back());
  }
  return history;
}

TEST(History, AgreesWithASearchOfAllPermutations) {
  random_bits random(1);
  for (const structure_kind kind : {map, queue, stack}) {
    int accepted = 0;
    for (int trial = 0; trial < 1000; ++trial) {
      const std::vector<call> history = random_history(kind, random);
      const bool expected = some_permutation_explains(kind, history);
      ASSERT_EQ(accepts(kind, history), expected) << "trial " << trial;
      accepted += expected;
    }
    EXPECT_GT(accepted, 100);
    EXPECT_LT(accepted, 900);
  }
}

}  // namespace
}  // namespace smr::detail::check
