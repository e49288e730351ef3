#include "checker/search/coverage_guide.hpp"

#include <algorithm>

namespace smr::detail::check {
namespace {

constexpr std::size_t most_branches = 6;
constexpr unsigned candidates = 16;  // for each proposal, of which the least visited wins

std::uint64_t last_branch_of(const seed& schedule) {
  return schedule.branches.empty() ? 0 : schedule.branches.back().step;
}

}  // namespace

void coverage_guide::learn(const seed& tried, std::span<const interleaving_coverage::encounter> encounters) {
  for (const auto [kind, step] : encounters) {
    if (step < last_branch_of(tried)) continue;  // Its parent had that one.
    if (entry_of_kind_[kind] == 0) {
      corpus_.emplace_back();
      entry_of_kind_[kind] = static_cast<std::uint32_t>(corpus_.size());
    }
    corpus_entry& it = corpus_[entry_of_kind_[kind] - 1];
    // Each visit is as likely as any other to be the one remembered.
    if (random_() % ++it.visits != 0 || (it.step != 0 && tried.branches.size() >= most_branches)) continue;
    it.schedule = tried;
    it.step = step;
  }
}

std::optional<seed> coverage_guide::propose() {
  if (corpus_.empty()) return std::nullopt;
  const auto any = [this] { return &corpus_[random_.below(static_cast<unsigned>(corpus_.size()))]; };
  corpus_entry* best = any();
  for (unsigned i = 1; i < candidates; ++i)
    best = std::min(best, any(),
                    [](const corpus_entry* a, const corpus_entry* b) { return a->visits < b->visits; });
  ++best->visits;
  seed next = best->schedule;
  // Mostly just after the encounter, and otherwise on the way there.
  const std::uint64_t earlier = random_.one_in(3) ? random_.below(40) : 0;
  const std::uint64_t step = best->step + 1 - std::min(earlier, best->step);
  next.branches.push_back({std::max(step, last_branch_of(next) + 1), random_.between(1, 9999)});
  return next;
}

}  // namespace smr::detail::check
