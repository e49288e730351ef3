#include "checker/memory_model/races.hpp"

#include <array>
#include <string>
#include <utility>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

unsigned bits_of(access_type how) { return static_cast<unsigned>(how); }

event_kind event_kind_of(access_type how) {
  switch (how) {
    case access_type::atomic_read:
      return event_kind::loaded;
    case access_type::atomic_write:
      return event_kind::stored;
    case access_type::read:
      return event_kind::read_field;
    case access_type::write:
      return event_kind::wrote_field;
    case access_type::free:
      break;
  }
  return event_kind::released;
}

std::string words_for(access_type how, unsigned thread) {
  constexpr std::array nouns{"an atomic load", "an atomic store", "a plain read", "a plain write"};
  return (how == access_type::free ? "the free" : nouns[bits_of(how)]) +
         (" by thread " + std::to_string(thread));
}

}  // namespace

void race_detector::reset() {
  race_on_node_.reset();
  accesses_.clear();
  words_.clear();
}

void race_detector::access(unsigned thread, const void* address, std::size_t bytes, access_type how) {
  const stamp now = clocks.next(thread);
  if (journal.wants_access(now.number)) [[unlikely]]
    journal.note_race(event_kind_of(how), address);
  for_each_word(address, bytes, [&](std::uintptr_t word, std::uint8_t mask) {
    if (words_.is_nearly_full()) [[unlikely]]
      clocks.stop();
    if (!clocks.tracking() || race_on_node_) return;
    std::uint32_t& list = words_[word];
    access_record& latest = accesses_[list];
    if (latest.made.thread == thread && latest.bytes == mask && latest.how == how) {
      latest.made = now;
      return;
    }
    check(list, {0, now, mask, how}, address);
    if (how == access_type::free) accesses_.unlink_all(list);
  });
}

// An access takes the place of those before it that could race with nothing that it would not.
void race_detector::check(std::uint32_t& list, access_record fresh, const void* address) {
  for (std::uint32_t* link = &list; *link != 0;) {
    access_record& old = accesses_[*link];
    if (!clocks.precedes(old.made, fresh.made.thread)) {
      if ((old.bytes & fresh.bytes) != 0 && ((bits_of(old.how) | bits_of(fresh.how)) & 3) == 3)
        return report(old, fresh, address);
    } else if ((old.bytes & ~fresh.bytes) == 0 && (bits_of(old.how) & ~bits_of(fresh.how)) == 0) {
      accesses_.unlink(*link);
      continue;
    }
    link = &old.next;
  }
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
