#include <algorithm>
#include <array>

#include "microbench/memory.hpp"
#include "microbench/phases.hpp"

namespace smr::detail::bench {

bool stage::pin(std::size_t thread) const {
  return !chosen.cpus.empty() && pin_this_thread(chosen.cpus[thread % chosen.cpus.size()]);
}

void stage::check_memory() {
  if (out_of_memory || resident_bytes() <= chosen.max_memory) return;
  out_of_memory = true;
  stop.store(true, relaxed);
}

// The threads take turns through one random order of distinct keys. So every insert succeeds, the size comes
// out exact, and both the shape and the layout in memory are those of random inserts.
tally prefill(stage& on) {
  const std::uint64_t size = on.chosen.prefill;
  const std::size_t threads = size != 0 ? on.chosen.prefill_threads : 0;
  std::vector<tally> tallies(threads);
  gate finished(threads);

  const auto insert_share = [&](std::size_t thread) {
    static_cast<void>(on.pin(thread));
    const std::unique_ptr<participant> self = on.target.join();
    lane state = on.load.prefill_lane(on.stop);
    std::array<request, 64> script;
    for (std::uint64_t index = thread; index < size && !on.stop.load(relaxed);) {
      std::size_t length = 0;
      for (; length < script.size() && index < size; index += threads)
        script[length++] = on.load.prefill_request(index);
      self->run(state, script.data(), length);
    }
    tallies[thread] = state.done;
    finished.arrive();
  };
  {
    const crew inserters(threads, insert_share, on.fail);
    while (!finished.wait_for(5 * millisecond)) on.check_memory();
  }
  on.check_memory();

  tally sum;
  for (const tally& each : tallies) sum += each;
  return sum;
}

}  // namespace smr::detail::bench
