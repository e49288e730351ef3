// Keys as text, and padded nodes. The other tests use both too, under some of their settings.
#include <algorithm>
#include <stdexcept>
#include <string>
#include <string_view>

#include "tests/pairs/fixture.hpp"

namespace smr::detail {
namespace {

TEST(KeyBytes, AreWhatASearchComparesOrElseRefused) {
  settings config;
  config.key_bytes = 12;
  config.value_bytes = 5000;  // Which makes a node the largest allocation.
  if (!the_subject().structure.key_bytes.offered) {
    config.value_bytes = 0;
    EXPECT_THROW(the_subject().make(config, 8, 1), std::invalid_argument);
    return;
  }
  const auto pair = the_subject().make(config, 8, 1);
  const auto self = pair->join();
  self->apply(0, action::insert, 705, 1);
  largest_malloc = {};
  self->apply(0, action::put, 705, 77);
  const std::span<unsigned char> node = largest_malloc;
  const std::string_view text = "000000000705";
  const auto stored =
      std::ranges::search(node, text, {}, {}, [](char each) -> unsigned char { return each; });
  ASSERT_EQ(stored.size(), text.size());
  EXPECT_EQ(self->apply(0, action::find, 705, 0), 77U);
  stored.back() = '6';
  EXPECT_NE(self->apply(0, action::find, 705, 0), 77U);
  stored.back() = '5';
  EXPECT_THROW(self->apply(0, action::insert, 1'000'000'000'000, 1), std::invalid_argument);
  EXPECT_EQ(self->apply(0, action::find, 705, 0), 77U);
}

TEST(NodePadding, EnlargesTheNodesOfAnyStructure) {
  if (the_subject().structure.kind == structure_kind::none) return;
  settings config;
  config.node_padding = 8000;
  const auto pair = the_subject().make(config, 8, 1);
  const auto self = pair->join();
  self->apply(0, action::insert, 4, 1);
  largest_malloc = {};
  self->apply(0, action::insert, 5, 1);
  EXPECT_GT(largest_malloc.size(), config.node_padding);
  EXPECT_LT(largest_malloc.size(), config.node_padding + 512);
}

}  // namespace
}  // namespace smr::detail
