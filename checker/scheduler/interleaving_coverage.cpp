#include "checker/scheduler/interleaving_coverage.hpp"

#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

enum encounter_type : std::uint64_t { read_from, read_stale, overwrite, access_to_garbage, read_from_holder };

}  // namespace

void interleaving_coverage::reset(bool keep) {
  keeping_ = keep;
  ++schedule_;
  for (const encounter& each : encounters_) seen_[each.kind] = false;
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
  if (it.writer != self.id && it.writer != 0) {
    add(stale ? read_stale : read_from, self.site, it.write_site, stale && self.rare_path != 0);
    // This may be a scan that finds a protection, which the writer could be about to drop or pass on.
    const thread_state& writer = scheduler.threads()[it.writer];
    if (writer.recent_nodes.any_retired && self.has_retired && memory_arena::holds(address) &&
        memory_arena::use_of(address) == use::object)
      add(read_from_holder + writer.rare_path, self.site, writer.site, true);
  }
  if (it.writer != self.id) it.reader = static_cast<std::uint16_t>(self.id);
}

// A thread changes what another, which is still in an operation, has read.
void interleaving_coverage::note_write(const void* address) {
  const thread_state& self = scheduler.self();
  last_use& it = use_of(address);
  const thread_state& reader = scheduler.threads()[it.reader];
  if (&reader != &self && reader.recent_nodes.length != 0) add(overwrite, self.site, reader.site, false);
  it.writer = static_cast<std::uint16_t>(self.id);
  it.write_site = self.site;
}

void interleaving_coverage::note_event(std::uint64_t name, const block* node) {
  const thread_state& self = scheduler.self();
  std::uint64_t rare_paths = 0;
  for (const thread_state& each : scheduler.threads()) {
    if (&each == &self) continue;
    if (node != nullptr ? each.recent_nodes.holds(*node) : each.recent_nodes.length != 0)
      add(name + (each.recent_nodes.any_retired ? 1 << 30 : 0), self.site, each.site, node != nullptr);
    if (each.rare_path != 0)
      rare_paths += random_bits(each.rare_path + (each.recent_nodes.any_retired ? 1 : 0))();
  }
  // Which rare paths all the others are in, taken together, since helping involves three threads.
  if (rare_paths != 0) add(name + rare_paths, 0, 0, true);
}

void interleaving_coverage::on_access_to_garbage() {
  const thread_state& self = scheduler.self();
  if (keeping_) add(access_to_garbage + self.rare_path, self.site, 0, true);
}

void interleaving_coverage::add(std::uint64_t how, std::uint32_t one_site, std::uint32_t other_site,
                                bool is_promising) {
  constexpr std::uint64_t odd = 0x9e3779b97f4a7c15;
  const std::uint64_t hash = ((how * odd + one_site) * odd + other_site) * odd;
  const auto kind = static_cast<std::uint32_t>(hash >> 32) / (UINT32_MAX / kinds + 1);
  if (seen_[kind]) return;
  seen_[kind] = true;
  encounters_.push_back({kind, is_promising, static_cast<std::uint32_t>(scheduler.now())});
}

}  // namespace smr::detail::check
