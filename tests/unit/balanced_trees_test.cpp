// The balanced trees at sizes and shapes that the tests of a pair do not reach.
#include <gtest/gtest.h>

#include <cmath>
#include <random>
#include <set>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "ds/abtree.hpp"
#include "ds/chromatic_tree.hpp"
#include "ds/occ_tree.hpp"
#include "reclaimers/debra.hpp"

namespace smr {
namespace {

template <template <class> class Tree>
struct one_thread {
  using domain_type = domain<debra, glibc, Tree>;
  explicit one_thread(const settings& config = {}) : memory(config) {}

  // Checks every invariant, balance included.
  [[nodiscard]] std::uint64_t height(std::uint64_t expected_size) const {
    const inspection found = tree.inspect();
    EXPECT_EQ(found.defect, "");
    EXPECT_EQ(found.size, expected_size);
    return found.height;
  }

  domain_type memory;
  Tree<domain_type> tree{memory, 1};
  typename domain_type::thread self{memory};
};

settings degrees(std::uint64_t a, std::uint64_t b) {
  settings config;
  config.set("min_degree", a);
  config.set("max_degree", b);
  return config;
}

template <template <class> class Tree>
void expect_logarithmic_height(double most_height_per_bit) {
  constexpr key_type keys = 1'000'000;
  constexpr key_type kept = 1000;
  one_thread<Tree> with;
  for (key_type key = 1; key <= keys; ++key) ASSERT_TRUE(with.tree.insert(with.self, key, key));
  EXPECT_LE(with.height(keys), most_height_per_bit * std::log2(keys + 1));
  for (key_type key = 1; key <= keys - kept; ++key) ASSERT_TRUE(with.tree.erase(with.self, key));
  EXPECT_LE(with.height(kept), most_height_per_bit * std::log2(kept + 1));
}

// Grows and shrinks the tree twice, with keys that include both ends of the range.
template <template <class> class Tree>
void expect_balance_after_every_update(const settings& config) {
  one_thread<Tree> with(config);
  std::set<key_type> model;
  std::mt19937_64 random(1);
  for (int step = 0; step < 8000 && !testing::Test::HasFailure(); ++step) {
    const key_type offset = random() % 200;
    const key_type key = random() % 2 == 0 ? 1 + offset : max_key - offset;
    if (step / 2000 % 2 == 0) {
      EXPECT_EQ(with.tree.put(with.self, key, ~key), model.insert(key).second);
      EXPECT_EQ(with.tree.find(with.self, key), ~key);
    } else {
      EXPECT_EQ(with.tree.erase(with.self, key), model.erase(key) == 1);
    }
    static_cast<void>(with.height(model.size()));
  }
}

// Ascending inserts leave six entries in a node, and the erases take only the leftmost path below that.
TEST(Abtree, HasLogarithmicHeightAfterAMillionAscendingInserts) { expect_logarithmic_height<abtree>(0.5); }

TEST(ChromaticTree, HasLogarithmicHeightAfterAMillionAscendingInserts) {
  expect_logarithmic_height<chromatic_tree>(2);
}

TEST(OccTree, HasLogarithmicHeightAfterAMillionAscendingInserts) {
  expect_logarithmic_height<occ_tree>(1.45);
}

TEST(OccTree, IsBalancedAfterEveryUpdate) { expect_balance_after_every_update<occ_tree>({}); }

TEST(Abtree, IsBalancedAfterEveryUpdateForEveryDegree) {
  for (std::uint64_t a = 2; a <= 6; ++a) {
    for (std::uint64_t b = 2 * a - 1; b <= 11; ++b) expect_balance_after_every_update<abtree>(degrees(a, b));
  }
}

TEST(ChromaticTree, IsBalancedAfterEveryUpdate) { expect_balance_after_every_update<chromatic_tree>({}); }

TEST(Abtree, RefusesDegreesAtWhichAFullNodeCannotSplit) {
  EXPECT_THROW(one_thread<abtree>{degrees(3, 4)}, std::invalid_argument);
}

TEST(LlxTrees, HaveCompactNodes) {
  EXPECT_EQ(abtree<one_thread<abtree>::domain_type>::node_bytes, 184);
  EXPECT_EQ(chromatic_tree<one_thread<chromatic_tree>::domain_type>::node_bytes, 40);
}

}  // namespace
}  // namespace smr
