// The schemes that go by eras or batches, driven step by step: one real thread takes several seats.
#include <gtest/gtest.h>

#include <algorithm>
#include <optional>
#include <random>
#include <utility>
#include <vector>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "common/snapshot.hpp"
#include "ds/hm_list.hpp"
#include "reclaimers/crystalline_l.hpp"
#include "reclaimers/crystalline_lw.hpp"
#include "reclaimers/crystalline_w.hpp"
#include "reclaimers/he.hpp"
#include "reclaimers/hyaline1s.hpp"
#include "reclaimers/ibr.hpp"
#include "reclaimers/wfe.hpp"

namespace smr {
namespace {

TEST(IntervalSnapshot, AgreesWithLookingAtEveryInterval) {
  std::mt19937_64 random(1);
  const auto draw = [&random] {
    const std::uint64_t lower = random() % 30;
    return std::pair(lower, lower + random() % 8);
  };
  interval_snapshot sorted;
  for (int round = 0; round < 5000; ++round) {
    std::vector<std::pair<std::uint64_t, std::uint64_t>> intervals(random() % 5);
    std::ranges::generate(intervals, draw);
    sorted.clear();
    for (const auto& each : intervals) sorted.add(each.first, each.second);
    sorted.seal();
    const auto life = draw();
    const auto meets = [&life](const auto& each) {
      return each.first <= life.second && life.first <= each.second;
    };
    ASSERT_EQ(sorted.any_within(life.first, life.second), std::ranges::any_of(intervals, meets));
  }
}

TEST(Pacer, SpreadsTheTurnsOfThreadsThatAllocateInStep) {
  struct one_of_four {
    std::size_t own;
    [[nodiscard]] std::size_t id() const { return own; }
    static std::array<int, 4> peers() { return {}; }
  };
  std::vector<detail::pacer> pacers;
  for (std::size_t id = 0; id < 4; ++id) pacers.emplace_back(one_of_four{id}, 10);
  int turns = 0;
  for (int allocations = 1; allocations <= 200; ++allocations) {
    for (std::size_t id = 0; id < 4; ++id) turns += pacers[id].is_due(one_of_four{id}) ? 1 : 0;
    ASSERT_NEAR(turns, allocations / 10.0, 1.2);
  }
}

// Notes whether the node under watch has been freed.
class watching_allocator : public glibc {
 public:
  static inline const void* watched = nullptr;

  void deallocate(void* node, std::size_t bytes) {
    if (node == watched) watched = nullptr;
    glibc::deallocate(node, bytes);
  }
};

template <template <class> class Scheme>
using domain_of = domain<Scheme, watching_allocator, hm_list>;

template <class Domain>
class Eras : public testing::Test {
 protected:
  using operation = typename Domain::operation;
  struct node : Domain::header {};

  // The clock moves at every allocation, scans come at every retire, and one failure leads to the slow path.
  static settings eager() {
    settings config;
    for (const tunable& each : Domain::tunables()) config.set(each.name, each.least);
    return config;
  }

  node* create() { return operation(writer, list).template create<node>(); }
  void retire(node* unlinked) { operation(writer, list).retire(unlinked); }

  // Retires `target`, and after it enough nodes for any batch.
  void retire_watched(node* target) {
    watching_allocator::watched = target;
    retire(target);
    churn();
  }
  void churn() {
    for (int i = 0; i < 50; ++i) retire(create());
  }

  void expect_held_until_the_end_of(std::optional<operation>& op, node* target) {
    retire_watched(target);
    EXPECT_NE(watching_allocator::watched, nullptr);
    EXPECT_LT(memory.garbage(), 10);
    op.reset();
    churn();
    EXPECT_EQ(watching_allocator::watched, nullptr);
  }

  Domain memory{eager()};
  hm_list<Domain> list{memory, 1};
  typename Domain::thread reader{memory};
  typename Domain::thread writer{memory};
};

using schemes = testing::Types<domain_of<he>, domain_of<ibr>, domain_of<wfe>, domain_of<hyaline1s>,
                               domain_of<crystalline_l>, domain_of<crystalline_lw>, domain_of<crystalline_w>>;
TYPED_TEST_SUITE(Eras, schemes, );

TYPED_TEST(Eras, ProtectsAgainInTheSameEraAndKeepsMarksAndTag) {
  const auto value = marked_ptr<typename TestFixture::node>(this->create()).with_mark(mark_bits).with_tag();
  const link<typename TestFixture::node> root(value);
  std::optional<typename TestFixture::operation> op;
  for (int round = 0; round < 2; ++round)
    EXPECT_EQ(op.emplace(this->reader, this->list).protect(0, root), value);
  this->expect_held_until_the_end_of(op, value.get());
}

TYPED_TEST(Eras, ProtectsANodeThatIsOlderThanEveryEra) {
  const link<typename TestFixture::node> root(
      typename TypeParam::housekeeper(this->memory).template create<typename TestFixture::node>());
  std::optional<typename TestFixture::operation> op(std::in_place, this->reader, this->list);
  this->expect_held_until_the_end_of(op, op->protect(0, root).get());
}

TYPED_TEST(Eras, ProtectsANewNode) {
  std::optional<typename TestFixture::operation> op(std::in_place, this->reader, this->list);
  auto* fresh = op->template create<typename TestFixture::node>();
  op->protect_new(1, fresh);
  this->expect_held_until_the_end_of(op, fresh);
}

}  // namespace
}  // namespace smr
