#include "tools/check/machine/races.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "tools/check/machine/scheduler.hpp"

namespace smr::detail::check {
namespace {

using enum std::memory_order;

bool acquires(std::memory_order ordering) { return ordering != relaxed && ordering != release; }
bool releases(std::memory_order ordering) {
  return ordering == release || ordering == acq_rel || ordering == seq_cst;
}

unsigned bits_of(touch how) { return static_cast<unsigned>(how); }

void join(std::span<std::uint32_t> into, std::span<const std::uint32_t> from) {
  for (std::size_t i = 0; i < into.size(); ++i) into[i] = std::max(into[i], from[i]);
}

void assign(std::span<std::uint32_t> into, std::span<const std::uint32_t> from) {
  std::ranges::copy(from, into.begin());
}

// Calls `visit(word, mask)` with the bytes that the range has in each word.
void for_each_word(const void* address, std::size_t bytes, const auto& visit) {
  auto at = reinterpret_cast<std::uintptr_t>(address);
  if (bytes == 8 && at % 8 == 0) return visit(at / 8, UINT8_MAX);
  for (const std::uintptr_t end = at + bytes; at < end;) {
    const std::uintptr_t count = std::min(8 - at % 8, end - at);
    visit(at / 8, static_cast<std::uint8_t>(((1U << count) - 1) << at % 8));
    at += count;
  }
}

deed deed_of(touch how) {
  switch (how) {
    case touch::atomic_read:
      return deed::loaded;
    case touch::atomic_write:
      return deed::stored;
    case touch::read:
      return deed::read_field;
    case touch::write:
      return deed::wrote_field;
    case touch::free:
      break;
  }
  return deed::released;
}

std::string words_for(touch how, unsigned thread) {
  constexpr std::array nouns{"an atomic load", "an atomic store", "a plain read", "a plain write"};
  return (how == touch::free ? "the free" : nouns[bits_of(how)]) + (" by thread " + std::to_string(thread));
}

}  // namespace

void race_detector::reset(bool watch, unsigned threads) {
  watching_ = watch;
  race_on_node_.reset();
  if (!watch) return;
  width_ = threads;
  accesses_made_ = spare_access_ = spare_release_ = 0;
  accesses_.resize(1);
  releases_.resize(1);
  words_.clear();
  thread_clocks_.resize(std::max(thread_clocks_.size(), width_ * width_ * roles));
  for (unsigned thread = 0; thread < threads; ++thread)
    std::fill_n(clock_of(thread, present).begin(), width_ * first_store, 0);
}

void race_detector::access(unsigned thread, const void* address, std::size_t bytes, touch how) {
  access_record fresh{0, ++accesses_made_, static_cast<std::uint16_t>(thread), 0, how};
  if (journal.wants_access(fresh.number)) [[unlikely]]
    journal.note_race(deed_of(how), address);
  for_each_word(address, bytes, [&](std::uintptr_t word, std::uint8_t mask) {
    if (words_.crowded()) [[unlikely]]
      stop();
    if (!watching_) return;
    word_state& state = words_[word];
    fresh.bytes = mask;
    access_record& latest = accesses_[state.accesses];
    if (latest.thread == thread && latest.bytes == mask && latest.how == how) {
      latest.number = fresh.number;
      return;
    }
    check(state, fresh, address);
    if (how == touch::free) forget(state);
  });
}

// An access takes the place of those before it that could race with nothing that it would not.
void race_detector::check(word_state& word, const access_record& fresh, const void* address) {
  const clock known = clock_of(fresh.thread, present);
  for (std::uint32_t* link = &word.accesses; *link != 0;) {
    access_record& old = accesses_[*link];
    if (old.thread != fresh.thread && old.number > known[old.thread]) {
      if ((old.bytes & fresh.bytes) != 0 && ((bits_of(old.how) | bits_of(fresh.how)) & 3) == 3)
        return report(old, fresh, address);
    } else if ((old.bytes & ~fresh.bytes) == 0 && (bits_of(old.how) & ~bits_of(fresh.how)) == 0) {
      const std::uint32_t index = std::exchange(*link, old.next);
      old.next = std::exchange(spare_access_, index);
      continue;
    }
    link = &old.next;
  }
  const access_record head{word.accesses, fresh.number, fresh.thread, fresh.bytes, fresh.how};
  if (spare_access_ == 0) {
    word.accesses = static_cast<std::uint32_t>(accesses_.size());
    accesses_.push_back(head);
  } else {
    word.accesses = std::exchange(spare_access_, accesses_[spare_access_].next);
    accesses_[word.accesses] = head;
  }
}

void race_detector::forget(word_state& word) {
  const auto give_back = [](std::uint32_t& list, auto& records, std::uint32_t& spare) {
    while (list != 0) {
      const std::uint32_t index = std::exchange(list, records[list].next);
      records[index].next = std::exchange(spare, index);
    }
  };
  give_back(word.accesses, accesses_, spare_access_);
  give_back(word.releases, releases_, spare_release_);
}

void race_detector::report(const access_record& earlier, const access_record& later, const void* address) {
  stop();
  const block* holder = arena.block_around(address);
  const bool was_serving = std::exchange(arena.serving, false);
  finding race{fault::data_race,
               "nothing orders " + words_for(earlier.how, earlier.thread) + " before " +
                   words_for(later.how, later.thread),
               holder != nullptr ? holder->node : 0,
               later.thread,
               scheduler.now(),
               {earlier.number, later.number}};
  if (race.node == 0) scheduler.abandon(std::move(race));
  race_on_node_ = std::move(race);
  arena.serving = was_serving;
}

race_detector::clock race_detector::released_by(unsigned thread, std::memory_order ordering) {
  if (!releases(ordering)) return clock_of(thread, at_release_fence);
  const clock now = clock_of(thread, present);
  now[thread] = accesses_made_;
  return now;
}

race_detector::clock race_detector::release_for(word_state& word, std::uint8_t bytes) {
  std::uint32_t index = word.releases;
  while (index != 0 && releases_[index].bytes != bytes) index = releases_[index].next;
  if (index != 0) return clock_of_release(index);
  if (spare_release_ == 0) {
    spare_release_ = static_cast<std::uint32_t>(releases_.size());
    releases_.emplace_back();
    release_clocks_.resize(std::max(release_clocks_.size(), releases_.size() * width_));
  }
  index = std::exchange(spare_release_, releases_[spare_release_].next);
  releases_[index] = {std::exchange(word.releases, index), bytes};
  std::ranges::fill(clock_of_release(index), 0);
  return clock_of_release(index);
}

void race_detector::load(unsigned thread, const void* address, std::size_t bytes,
                         std::memory_order ordering) {
  const clock into = clock_of(thread, acquires(ordering) ? present : for_acquire_fence);
  for_each_word(address, bytes, [&](std::uintptr_t word, std::uint8_t mask) {
    for (std::uint32_t index = words_[word].releases; index != 0; index = releases_[index].next) {
      if ((releases_[index].bytes & mask) != 0) join(into, clock_of_release(index));
    }
  });
}

// It continues every release sequence that it reads from.
void race_detector::update(unsigned thread, const void* address, std::size_t bytes,
                           std::memory_order ordering) {
  for_each_word(address, bytes, [&](std::uintptr_t word, std::uint8_t mask) {
    join(release_for(words_[word], mask), released_by(thread, ordering));
  });
}

void race_detector::make_store(unsigned thread, unsigned slot, std::memory_order ordering) {
  assign(clock_of(thread, first_store + slot), released_by(thread, ordering));
}

// It ends the release sequences of its bytes, even those of its own thread.
void race_detector::land_store(unsigned thread, unsigned slot, const void* address, std::size_t bytes) {
  for_each_word(address, bytes, [&](std::uintptr_t word, std::uint8_t mask) {
    word_state& state = words_[word];
    for (std::uint32_t index = state.releases; index != 0; index = releases_[index].next) {
      const std::uint8_t covered = releases_[index].bytes;
      if (covered != mask && (covered & ~mask) == 0) std::ranges::fill(clock_of_release(index), 0);
    }
    assign(release_for(state, mask), clock_of(thread, first_store + slot));
  });
}

void race_detector::fence(unsigned thread, std::memory_order ordering) {
  if (acquires(ordering)) join(clock_of(thread, present), clock_of(thread, for_acquire_fence));
  if (releases(ordering)) assign(clock_of(thread, at_release_fence), released_by(thread, release));
}

void race_detector::order_threads(unsigned first, unsigned second) {
  join(clock_of(second, present), released_by(first, release));
}

void race_detector::send_signal(unsigned sender, unsigned target) {
  join(clock_of(target, for_signal), released_by(sender, release));
}

void race_detector::take_signal(unsigned thread) {
  join(clock_of(thread, present), clock_of(thread, for_signal));
}

}  // namespace smr::detail::check
