// A depth-first search for an order that remembers its dead ends (Wing, Gong: "Testing and Verifying
// Concurrent Objects"; Lowe: "Testing for Linearizability"). Each key of a map is an object of its own.
#include "checker/judge/linearizability.hpp"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

namespace smr::detail::check {
namespace {

bool precedes(const call& first, const call& second) {
  return first.thread == second.thread ? first.began < second.began : first.ended < second.began;
}

class order_search {
 public:
  explicit order_search(structure_kind kind) : kind_(kind) {}

  // The calls are on one object, sorted by thread and then by time.
  bool succeeds(std::span<const call> calls) {
    calls_ = calls;
    next_.clear();
    ends_.clear();
    contents_.clear();
    dead_ends_.clear();
    horizon_ = 0;
    for (std::size_t i = 0; i < calls.size(); ++i) {
      if (i == 0 || calls[i].thread != calls[i - 1].thread) next_.push_back(i);
      if (i + 1 == calls.size() || calls[i].thread != calls[i + 1].thread) ends_.push_back(i + 1);
    }
    pops_.clear();
    for (const call& each : calls) {
      if (kind_ != structure_kind::map && each.what == action::erase && each.result)
        pops_.emplace_back(*each.result, &each);
    }
    std::ranges::sort(pops_);
    tries_left_ = (next_.size() > 4 ? 2'000 : 50'000) + 4 * calls.size();
    return extend();
  }

  [[nodiscard]] bool gave_up() const { return tries_left_ == 0; }

  // After a failure: no order got past the end of the call that ended at this time.
  [[nodiscard]] std::uint64_t horizon() const { return horizon_; }

 private:
  using pop = std::pair<value_type, const call*>;

  bool extend() {
    if (next_ == ends_ || gave_up()) return true;
    if (!dead_ends_.empty() && dead_ends_.contains({next_, contents_})) return false;
    for (std::size_t thread = 0; thread < next_.size(); ++thread) {
      if (next_[thread] == ends_[thread] || !may_be_next(calls_[next_[thread]])) continue;
      const call& chosen = calls_[next_[thread]++];
      if (kind_ == structure_kind::map ? extend_map(chosen) : extend_sequence(chosen)) return true;
      --next_[thread];
    }
    dead_ends_.emplace(next_, contents_);
    tries_left_ -= std::min(tries_left_, 1 + contents_.size() / 16);
    horizon_ = std::max(horizon_, earliest_end());
    return false;
  }

  [[nodiscard]] std::uint64_t earliest_end() const {
    std::uint64_t earliest = UINT64_MAX;
    for (std::size_t thread = 0; thread < next_.size(); ++thread) {
      if (next_[thread] != ends_[thread]) earliest = std::min(earliest, calls_[next_[thread]].ended);
    }
    return earliest;
  }

  [[nodiscard]] bool may_be_next(const call& candidate) const {
    for (std::size_t thread = 0; thread < next_.size(); ++thread) {
      if (next_[thread] != ends_[thread] && precedes(calls_[next_[thread]], candidate)) return false;
    }
    return true;
  }

  // The contents are the key's value, if it has one.
  bool extend_map(const call& next) {
    const bool present = !contents_.empty();
    const value_type before = present ? contents_.front() : 0;
    const bool expected = next.what == action::find || next.what == action::erase ? present : !present;
    if (next.result.has_value() != expected) return false;
    if (next.what == action::find) return next.result.value_or(0) == before && extend();
    if (next.what == action::insert && present) return extend();
    contents_.assign(next.what == action::erase ? 0 : 1, next.value);
    if (extend()) return true;
    contents_.assign(present ? 1 : 0, before);
    return false;
  }

  // The contents are in the order of pushing. All values that nobody pops are alike, and are 0 there.
  bool extend_sequence(const call& next) {
    if (next.what == action::insert) return extend_by_push(next);
    if (!next.result || contents_.empty()) return !next.result && contents_.empty() && extend();
    const auto at = static_cast<std::ptrdiff_t>(kind_ == structure_kind::queue ? 0 : contents_.size() - 1);
    if (*next.result == 0 || contents_.begin()[at] != *next.result) return false;
    contents_.erase(contents_.begin() + at);
    if (extend()) return true;
    contents_.insert(contents_.begin() + at, *next.result);
    return false;
  }

  // Looks ahead to the pops. Otherwise a wrong order of pushes would show only after all its continuations.
  bool extend_by_push(const call& push) {
    const call* its_pop = pop_of(push.value);
    for (const value_type earlier : contents_) {
      const call* first = pop_of(earlier);
      const call* second = its_pop;
      if (kind_ == structure_kind::stack) std::swap(first, second);
      if (second != nullptr && (first == nullptr || precedes(*second, *first))) return false;
    }
    contents_.push_back(its_pop != nullptr ? push.value : 0);
    if (extend()) return true;
    contents_.pop_back();
    return false;
  }

  [[nodiscard]] const call* pop_of(value_type value) const {
    const auto found = std::ranges::lower_bound(pops_, value, {}, &pop::first);
    return found != pops_.end() && found->first == value ? found->second : nullptr;
  }

  structure_kind kind_;
  std::span<const call> calls_;
  std::vector<std::size_t> next_;  // for each thread, its first call that is not yet in the order
  std::vector<std::size_t> ends_;
  std::vector<value_type> contents_;
  std::vector<pop> pops_;  // sorted
  std::size_t tries_left_ = 0;
  std::uint64_t horizon_ = 0;
  std::set<std::pair<std::vector<std::size_t>, std::vector<value_type>>> dead_ends_;
};

}  // namespace

bool add_lookups(host_vector<call>& history, const call& query, std::span<const map_entry> entries,
                 std::span<const key_type> keys) {
  std::size_t met = 0;
  for (const key_type key : keys) {
    if (key < query.low || key > query.high || met == query.value) continue;
    call& lookup = history.emplace_back(query);
    lookup.key = key;
    if (met < entries.size() && entries[met].key == key) lookup.result = entries[met++].value;
  }
  return met == entries.size();
}

std::vector<call> unexplained_calls(structure_kind kind, std::span<call> history,
                                    bool* linearizability_timeout) {
  std::ranges::sort(history, {}, [](const call& each) {
    return std::tie(each.structure, each.key, each.thread, each.began);
  });
  order_search search(kind);
  for (auto first = history.begin(); first != history.end();) {
    const auto last = std::find_if(first, history.end(), [first](const call& each) {
      return each.structure != first->structure || each.key != first->key;
    });
    if (!search.succeeds({first, last})) {
      std::vector<call> culprits(first, last);
      // The search of a queue or stack looks ahead, so there a later pop may be to blame.
      if (kind == structure_kind::map)
        std::erase_if(culprits, [&](const call& each) { return each.began > search.horizon(); });
      std::ranges::sort(culprits, {}, &call::began);
      return culprits;
    }
    if (linearizability_timeout != nullptr && search.gave_up()) *linearizability_timeout = true;
    first = last;
  }
  return {};
}

}  // namespace smr::detail::check
