#include "checker/memory_model/store_history.hpp"

#include <cstring>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

// The bits of the bytes in a mask.
std::uint64_t bits_of(std::uint8_t bytes) {
  if (bytes == UINT8_MAX) return UINT64_MAX;
  std::uint64_t bits = 0;
  for (unsigned byte = 0; byte < 8; ++byte) bits |= (bytes >> byte & 1) * std::uint64_t{0xff} << 8 * byte;
  return bits;
}

}  // namespace

inline vector_clock store_history::released_by(std::uint32_t index) {
  return {&released_[index * clocks.width()], clocks.width()};
}

inline store_history::version& word_access::at(unsigned age) const {
  return versions.versions_[link_to(age)];
}
inline bool word_access::is_partial() const { return versions.locations_[location_].bytes != bytes_; }
std::uint32_t word_access::number(unsigned age) const { return at(age).written.number; }

void store_history::reset(unsigned depth) {
  depth_ = depth;
  readers_.clear();
  versions_.clear();
  locations_.clear();
  words_.clear(arena.used_bytes());
}

void store_history::forget_locations(std::uint32_t* link, std::uint8_t bytes) {
  while (*link != 0) {
    if ((locations_[*link].bytes & bytes) == 0) {
      link = &locations_[*link].next;
    } else {
      drop_from(locations_[*link].latest);
      locations_.unlink(*link);
    }
  }
}

std::uint32_t store_history::locate(std::uintptr_t word, std::uint8_t bytes) {
  if (words_.is_nearly_full()) [[unlikely]]
    clocks.stop();
  std::uint64_t in_memory = 0;
  std::memcpy(&in_memory, reinterpret_cast<const void*>(word * 8), 8);
  std::uint32_t& list = words_[word];
  for (std::uint32_t index = list; index != 0; index = locations_[index].next) {
    if ((bytes & ~locations_[index].bytes) != 0) continue;
    version& latest = versions_[locations_[index].latest];
    // Code that the checker does not see, such as a library's, may have written there.
    if (((latest.word ^ in_memory) & bits_of(locations_[index].bytes)) != 0) {
      latest.word = in_memory;
      drop_from(latest.next);
    }
    return index;
  }
  const std::uint32_t first = add({.word = in_memory});
  std::ranges::fill(released_by(first), 0);
  for (std::uint32_t* link = &list; *link != 0;) {
    location& part = locations_[*link];
    if ((part.bytes & bytes) == 0) {
      link = &part.next;
      continue;
    }
    bytes |= part.bytes;
    join(released_by(first), released_by(part.latest));
    drop_from(part.latest);
    locations_.unlink(*link);
  }
  return list = locations_.add({list, first, bytes});
}

std::uint32_t store_history::add(const version& fresh) {
  const std::uint32_t index = versions_.add(fresh);
  if (released_.size() < versions_.limit() * clocks.width())
    released_.resize(versions_.limit() * clocks.width());
  return index;
}

void store_history::drop_from(std::uint32_t& link) {
  while (link != 0) {
    readers_.unlink_all(versions_[link].readers);
    versions_.unlink(link);
  }
}

word_access::word_access(unsigned thread, const void* address, std::size_t bytes)
    : thread_(thread),
      shift_(reinterpret_cast<std::uintptr_t>(address) % 8 * 8),
      bytes_(static_cast<std::uint8_t>(((1U << bytes) - 1) << shift_ / 8)),
      location_(versions.locate(reinterpret_cast<std::uintptr_t>(address) / 8, bytes_)) {}

unsigned word_access::oldest_allowed_age(order ordering) const {
  const auto binds = [&](const store_history::version& store) {
    if (clocks.binds(store.written, thread_, ordering)) return true;
    for (std::uint32_t index = store.readers; index != 0; index = versions.readers_[index].next) {
      if (clocks.binds(versions.readers_[index].first_read, thread_, ordering)) return true;
    }
    return store.first_seq_cst <= clocks.bound_until(thread_, ordering);
  };
  unsigned age = 0;
  for (const auto* store = &at(0); store->next != 0 && !binds(*store);
       store = &versions.versions_[store->next])
    ++age;
  return age;
}

std::uint64_t word_access::value(unsigned age) const { return (at(age).word & bits_of(bytes_)) >> shift_; }

bool word_access::may_write_after(unsigned age) const {
  return age == 0 || (!is_partial() && !at(age - 1).by_update);
}

void word_access::read(unsigned age, order ordering) {
  const std::uint32_t index = link_to(age);
  clocks.receive(thread_, versions.released_by(index), ordering);
  store_history::version& store = versions.versions_[index];
  if (store.next == 0) return;  // Nothing can come before it anyway.
  const stamp now = clocks.next(thread_);
  if (ordering == order::seq_cst) store.first_seq_cst = std::min(store.first_seq_cst, now.number);
  if (store.written.thread == thread_) return;
  for (std::uint32_t each = store.readers; each != 0; each = versions.readers_[each].next) {
    if (versions.readers_[each].first_read.thread == thread_) return;
  }
  store.readers = versions.readers_.add({store.readers, now});
}

void word_access::write_after(unsigned age, std::uint64_t value, order ordering, bool by_update) {
  const std::uint64_t bits = bits_of(bytes_);
  store_history::version fresh{.word = (at(age).word & ~bits) | (value << shift_ & bits),
                               .written = clocks.next(thread_),
                               .by_update = by_update};
  if (ordering == order::seq_cst) fresh.first_seq_cst = fresh.written.number;
  insert(age, fresh, clocks.released_by(thread_, ordering));
}

void word_access::extend_release(order ordering) {
  join(versions.released_by(link_to(0)), clocks.released_by(thread_, ordering));
}

void word_access::land(vector_clock released) { insert(0, {}, released); }

// A store to part of a location counts as an update, as it passes on the rest.
void word_access::insert(unsigned age, store_history::version fresh, vector_clock released) {
  fresh.by_update |= is_partial();
  fresh.next = link_to(age);
  const std::uint32_t index = versions.add(fresh);
  link_to(age) = index;
  assign(versions.released_by(index), released);
  if (fresh.by_update) join(versions.released_by(index), versions.released_by(fresh.next));
  versions.drop_from(link_to(versions.depth_));
}

// Returns the link to the store of this age, or the link that ends the list if there are fewer stores.
std::uint32_t& word_access::link_to(unsigned age) const {
  std::uint32_t* link = &versions.locations_[location_].latest;
  for (; age > 0 && *link != 0; --age) link = &versions.versions_[*link].next;
  return *link;
}

}  // namespace smr::detail::check
