#include "checker/search/coverage_guide.hpp"

#include <algorithm>

namespace smr::detail::check {
namespace {

constexpr std::size_t most_branches = 6;
constexpr unsigned candidates = 16;  // for each proposal, of which the best wins

std::uint64_t last_branch_of(const seed& schedule) {
  return schedule.branches.empty() ? 0 : schedule.branches.back().step;
}

}  // namespace

void coverage_guide::learn(const seed& tried, std::uint64_t effort,
                           std::span<const interleaving_coverage::encounter> encounters) {
  // Any visit may be the one that is remembered, but a short schedule is likelier, as its branches cost less.
  const double weight = 1 / (static_cast<double>(effort) * static_cast<double>(effort));
  for (const auto [kind, is_promising, step] : encounters) {
    if (step < last_branch_of(tried)) continue;  // Its parent had that one.
    if (entry_of_kind_[kind] == 0) {
      if (is_promising) promising_.push_back(static_cast<std::uint32_t>(corpus_.size()));
      corpus_.emplace_back();
      entry_of_kind_[kind] = static_cast<std::uint32_t>(corpus_.size());
    }
    corpus_entry& it = corpus_[entry_of_kind_[kind] - 1];
    ++it.visits;
    if (it.step != 0 && tried.branches.size() >= most_branches) continue;
    it.weight += weight;
    if (static_cast<double>(random_() >> 11) * 0x1p-53 * it.weight > weight) continue;
    it.schedule = tried;
    it.step = step;
    it.effort = effort;
  }
}

seed coverage_guide::propose() {
  const bool only_promising = !promising_.empty() && !random_.one_in(3);
  const auto any = [&] {
    const unsigned index =
        random_.below(static_cast<unsigned>(only_promising ? promising_.size() : corpus_.size()));
    return &corpus_[only_promising ? promising_[index] : index];
  };
  corpus_entry* best = any();
  for (unsigned i = 1; i < candidates; ++i)
    best = std::min(best, any(),
                    [](const corpus_entry* a, const corpus_entry* b) { return a->spent() < b->spent(); });
  ++best->visits;
  seed next = best->schedule;
  // Just after the encounter, just before it, or on the way there.
  const std::uint64_t earlier = random_.among({0U, 0U, 1U, 1U, random_.below(40)});
  const std::uint64_t step = best->step + 1 - std::min(earlier, best->step);
  next.branches.push_back({std::max(step, last_branch_of(next) + 1), random_.between(1, 9999)});
  return next;
}

}  // namespace smr::detail::check
