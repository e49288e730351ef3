#include "checker/memory_model/races.hpp"

#include <array>
#include <string>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

constexpr unsigned short_list = 6;

unsigned flags_of(access_type how) { return static_cast<unsigned>(how); }

std::string words_for(access_type how, unsigned thread) {
  constexpr std::array nouns{"an atomic load", "an atomic store", "a plain read", "a plain write"};
  return (how == access_type::free ? "the free" : nouns[flags_of(how)]) +
         (" by thread " + std::to_string(thread));
}

}  // namespace

void race_detector::reset(bool watch_stacks) {
  watches_stacks_ = watch_stacks;
  missed_stacks_ = false;
  race_on_node_.reset();
  accesses_.clear();
  words_.clear(arena.used_bytes());
}

// A list has the record that was added last at its front. An access may take the place of an earlier one that
// could race with nothing that it would not. But in a short list those stay that renew() can still use.
void race_detector::check(std::uintptr_t word, access_record fresh, const void* address) {
  if (words_.is_nearly_full()) [[unlikely]]
    clocks.stop();
  if (!clocks.tracking() || race_on_node_) return;
  std::uint32_t& list = words_[word];
  unsigned kept = 0;
  for (std::uint32_t* link = &list; *link != 0;) {
    access_record& old = accesses_[*link];
    const bool is_same =
        old.made.thread == fresh.made.thread && old.bytes == fresh.bytes && old.how == fresh.how;
    const bool is_covered =
        (old.bytes & ~fresh.bytes) == 0 && (flags_of(old.how) & ~flags_of(fresh.how)) == 0;
    const bool conflicts = old.made.thread != fresh.made.thread && conflict(old, fresh);
    if (conflicts && !clocks.precedes(old.made, fresh.made.thread)) return report(old, fresh, address);
    if (is_same ||
        (is_covered && (conflicts || (kept >= short_list && clocks.precedes(old.made, fresh.made.thread))))) {
      accesses_.unlink(*link);
    } else {
      link = &old.next;
      ++kept;
    }
  }
  if (fresh.how == access_type::free) return accesses_.unlink_all(list);
  fresh.next = list;
  list = accesses_.add(fresh);
}

void race_detector::report(const access_record& earlier, const access_record& later, const void* address) {
  const block* holder = arena.block_around(address);
  const bool was_serving = std::exchange(arena.serving, false);
  finding race{fault::data_race,
               "nothing orders " + words_for(earlier.how, earlier.made.thread) + " before " +
                   words_for(later.how, later.made.thread),
               holder != nullptr ? holder->node : 0,
               later.made.thread,
               scheduler.now(),
               {earlier.made.number, later.made.number}};
  if (race.node == 0) scheduler.end_with_finding(std::move(race));
  race_on_node_ = std::move(race);
  arena.serving = was_serving;
}

}  // namespace smr::detail::check
