#include "checker/scheduler/interleaving_coverage.hpp"

#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

enum encounter_type : std::uint64_t { read_from, read_stale, overwrite };

}  // namespace

void interleaving_coverage::reset(bool keep) {
  keeping_ = keep;
  ++schedule_;
  encounters_.clear();
}

interleaving_coverage::last_use& interleaving_coverage::use_of(const void* address) {
  last_use& it = uses_[reinterpret_cast<std::uintptr_t>(address) / 4 % uses_.size()];
  if (it.address != address || it.schedule != schedule_) it = {address, schedule_};
  return it;
}

// A thread reads what another has written.
void interleaving_coverage::note_read(const void* address, bool stale) {
  const thread_state& self = scheduler.self();
  last_use& it = use_of(address);
  if (it.writer != self.id && it.writer != 0) add(stale ? read_stale : read_from, self.site, it.write_site);
  if (it.writer != self.id) it.reader = static_cast<std::uint16_t>(self.id);
}

// A thread changes what another, which is still in an operation, has read.
void interleaving_coverage::note_write(const void* address) {
  const thread_state& self = scheduler.self();
  last_use& it = use_of(address);
  const thread_state& reader = scheduler.threads()[it.reader];
  if (&reader != &self && reader.recent_nodes.length != 0) add(overwrite, self.site, reader.site);
  it.writer = static_cast<std::uint16_t>(self.id);
  it.write_site = self.site;
}

void interleaving_coverage::note_event(std::uint64_t name, const void* node) {
  const thread_state& self = scheduler.self();
  for (const thread_state& each : scheduler.threads()) {
    if (&each != &self && (node != nullptr ? each.recent_nodes.holds(node) : each.recent_nodes.length != 0))
      add(name + (each.recent_nodes.any_retired ? 1 << 30 : 0), self.site, each.site);
  }
}

void interleaving_coverage::add(std::uint64_t how, std::uint32_t one_site, std::uint32_t other_site) {
  const auto kind = static_cast<std::uint32_t>(
      random_bits(random_bits(how)() ^ (std::uint64_t{one_site} << 32 | other_site))() % kinds);
  if (std::exchange(seen_in_[kind], schedule_) != schedule_)
    encounters_.push_back({kind, static_cast<std::uint32_t>(scheduler.now())});
}

}  // namespace smr::detail::check
