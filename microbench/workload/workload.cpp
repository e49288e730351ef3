#include "microbench/workload/workload.hpp"

#include <algorithm>
#include <array>

#include "microbench/meters/clock.hpp"
#include "microbench/workload/range_check.hpp"

namespace smr::detail::bench {
namespace {

std::uint64_t choices_for(std::uint64_t share) { return share * mix::total / all_operations; }

bool is_range(const worker_state& state, const request& next) {
  return next.choice >= state.shares.put_below && next.choice < state.range_below;
}

void query_range(participant& self, worker_state& state, key_type low) {
  const key_type high = low + state.answer.size() - 1;
  const std::size_t count = self.range(low, high, state.answer);
  ++state.done.ops;
  ++state.done.ranges;
  state.done.range_keys += count;
  if (count > state.answer.size() || !is_plausible({state.answer.data(), count}, low, high))
    ++state.done.wrong_ranges;
}

}  // namespace

workload::workload(const options& chosen)
    : chosen_(chosen),
      series_length_(chosen.key_range / chosen.threads),
      prefill_order_(chosen.scripted() ? chosen.prefill : chosen.key_range, chosen.stream(purpose::prefill)),
      layout_(chosen.scripted() ? series_length_ : chosen.key_range, chosen.stream(purpose::key_layout)),
      think_(chosen.think_ns) {
  if (chosen.dist == distribution::zipf)
    ranks_.emplace(chosen.key_range, static_cast<double>(chosen.theta) / million);
}

worker_state workload::prefill_state(const std::atomic<bool>& stop) const {
  return {chosen_.stream(purpose::prefill), chosen_.key_range, {mix::total, mix::total, mix::total}, &stop};
}

request workload::prefill_request(std::uint64_t index) const {
  const std::uint64_t drawn = prefill_order_(index);
  return {chosen_.scripted() ? series_key(drawn % chosen_.threads, drawn / chosen_.threads) : drawn + 1, 0};
}

request workload::descending_request(std::uint64_t index, random_stream& random) const {
  const auto edge = [this](std::uint64_t part) {
    return static_cast<key_type>(uint128{chosen_.key_range} * part / chosen_.prefill);
  };
  const std::uint64_t part = chosen_.prefill - 1 - index;
  return {edge(part) + random.below(edge(part + 1) - edge(part)).index + 1, 0};
}

worker_state workload::state_of(std::size_t thread, const std::atomic<bool>& stop) const {
  worker_state state{chosen_.stream(purpose::operations, thread), chosen_.key_range, {}, &stop};
  if (thread < chosen_.threads) {
    const std::uint64_t updates = chosen_.inserts + chosen_.deletes + chosen_.puts;
    state.shares = {choices_for(chosen_.inserts), choices_for(chosen_.inserts + chosen_.deletes),
                    choices_for(updates)};
    if (chosen_.ranges != 0) state.range_below = choices_for(updates + chosen_.ranges);
  } else if (thread >= chosen_.threads + chosen_.readers) {
    state.range_below = mix::total;
  }
  if (state.range_below != 0) state.answer.resize(std::min(chosen_.range_size, chosen_.key_range));
  return state;
}

// Disjoint series each have a section of the range. Conflicting ones interleave and ascend, so that all
// threads insert at the high end and delete at the low end.
key_type workload::series_key(std::size_t thread, std::uint64_t position) const {
  if (chosen_.dist == distribution::disjoint) return thread * series_length_ + layout_(position) + 1;
  return position * chosen_.threads + thread + 1;
}

void workload::fill(std::size_t thread, worker_state& state, std::span<request> script) const {
  if (chosen_.scripted()) {
    const std::uint64_t prefilled = chosen_.share(chosen_.prefill, thread);
    for (std::uint64_t step = state.done.ops; request & next : script) {
      next = step % 2 == 0 ? request{series_key(thread, prefilled + step / 2), 0}
                           : request{series_key(thread, step / 2), mix::total - 1};
      ++step;
    }
  } else if (ranks_) {
    for (request& next : script)
      next = {layout_(ranks_->draw(state.random) - 1) + 1, state.random.next() >> 32};
  } else if (chosen_.dist == distribution::front) {
    for (request& next : script) {
      next.choice = state.random.next() >> 32;
      const bool updates = next.choice < state.shares.put_below;
      next.key = state.random.below(std::min(chosen_.key_range, updates ? front_keys : max_key)).index + 1;
    }
  } else {
    for (request& next : script) next = draw_uniform(state.random, chosen_.key_range);
  }
  if (state.range_below == 0) return;
  // As in Setbench, whatever the distribution.
  const key_type starts = std::max<key_type>(minus_or_zero(chosen_.key_range, chosen_.range_size), 1);
  for (request& next : script) {
    if (is_range(state, next)) next.key = state.random.below(starts).index + 1;
  }
}

// The loop gets the stretches between two range queries, so that it has not even a test for them.
void workload::apply_with_ranges(participant& self, worker_state& state, std::span<const request> script) {
  while (!script.empty() && !state.stop->load(relaxed)) {
    std::size_t length = 0;
    while (length < script.size() && !is_range(state, script[length])) ++length;
    length != 0 ? self.run(state, script.data(), length) : query_range(self, state, script.front().key);
    script = script.subspan(std::max<std::size_t>(length, 1));
  }
}

void workload::run(participant& self, std::size_t thread, worker_state& state, std::uint64_t count) const {
  if (chosen_.dist == distribution::uniform && !think_ && state.range_below == 0)
    return self.run(state, nullptr, count);
  std::array<request, 64> script;
  while (count != 0 && !state.stop->load(relaxed)) {
    const std::size_t length = std::min<std::uint64_t>(count, script.size());
    fill(thread, state, {script.data(), length});
    if (!think_) apply(self, state, {script.data(), length});
    // The think time is spent outside the measured loop, so that a trial without it pays nothing, not even a
    // test.
    for (std::size_t i = 0; think_ && i < length && !state.stop->load(relaxed); ++i) {
      apply(self, state, {&script[i], 1});
      think(state);
    }
    count -= length;
  }
}

}  // namespace smr::detail::bench
