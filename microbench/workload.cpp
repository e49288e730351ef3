#include "microbench/workload.hpp"

#include <algorithm>
#include <array>

namespace smr::detail::bench {
namespace {

std::uint64_t sides_for(std::uint64_t share) { return share * mix::sides / all_operations; }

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

lane workload::prefill_lane(const std::atomic<bool>& stop) const {
  return {chosen_.stream(purpose::prefill), chosen_.key_range, {mix::sides, mix::sides, mix::sides}, &stop};
}

request workload::prefill_request(std::uint64_t index) const {
  const std::uint64_t drawn = prefill_order_(index);
  return {chosen_.scripted() ? series_key(drawn % chosen_.threads, drawn / chosen_.threads) : drawn + 1, 0};
}

lane workload::worker_lane(std::size_t thread, const std::atomic<bool>& stop) const {
  const mix shares{sides_for(chosen_.inserts), sides_for(chosen_.inserts + chosen_.deletes),
                   sides_for(chosen_.inserts + chosen_.deletes + chosen_.puts)};
  return {chosen_.stream(purpose::operations, thread), chosen_.key_range, shares, &stop};
}

// Disjoint series each have a section of the range. Conflicting ones interleave and ascend, so that all
// threads insert at the high end and delete at the low end.
key_type workload::series_key(std::size_t thread, std::uint64_t position) const {
  if (chosen_.dist == distribution::disjoint) return thread * series_length_ + layout_(position) + 1;
  return position * chosen_.threads + thread + 1;
}

void workload::fill(std::size_t thread, lane& state, std::span<request> script) const {
  if (chosen_.scripted()) {
    const std::uint64_t prefilled = chosen_.share(chosen_.prefill, thread);
    for (std::uint64_t step = state.done.ops; request & next : script) {
      next = step % 2 == 0 ? request{series_key(thread, prefilled + step / 2), 0}
                           : request{series_key(thread, step / 2), mix::sides - 1};
      ++step;
    }
  } else if (ranks_) {
    for (request& next : script)
      next = {layout_(ranks_->draw(state.random) - 1) + 1, state.random.next() >> 32};
  } else {
    for (request& next : script) next = draw_uniform(state.random, chosen_.key_range);
  }
}

void workload::run(participant& self, std::size_t thread, lane& state, std::uint64_t count) const {
  if (chosen_.dist == distribution::uniform && !think_) return self.run(state, nullptr, count);
  std::array<request, 64> script;
  while (count != 0 && !state.stop->load(relaxed)) {
    const std::size_t length = std::min<std::uint64_t>(count, script.size());
    fill(thread, state, {script.data(), length});
    if (!think_) self.run(state, script.data(), length);
    // Out here, so that the loop of a trial without it has not even a test for it.
    for (std::size_t i = 0; think_ && i < length && !state.stop->load(relaxed); ++i) {
      self.run(state, &script[i], 1);
      think(state);
    }
    count -= length;
  }
}

}  // namespace smr::detail::bench
