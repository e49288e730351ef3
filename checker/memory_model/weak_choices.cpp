#include "checker/memory_model/weak_choices.hpp"

#include <algorithm>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

random_bits random_for(std::uint64_t salt) { return random_bits(random_bits(scheduler.salt() + salt)()); }

bool leads_to_garbage(std::uint64_t word) {
  const block* target = arena.block_at(address_in(word));
  return target != nullptr && target->stage >= stage::retired;
}

}  // namespace

unsigned weak_chooser::age_to_read(const word_access& word, const void* address, order ordering) const {
  const unsigned oldest_allowed_age = word.oldest_allowed_age(ordering);
  if (to_follow_ != nullptr) return std::min(recorded_age().value_or(0), oldest_allowed_age);
  if (oldest_allowed_age == 0 || !permitted()) return 0;
  const weak_access_rates& rules = scheduler.rules().weak_access_rates;
  random_bits random = random_for(scheduler.now());
  if (rules.seeks_garbage && !random.one_in(4)) {
    // A link that still has a retired node, or a reservation that does not have it yet.
    const bool has_garbage = leads_to_garbage(word.value(0));
    for (unsigned age = 1; age <= oldest_allowed_age; ++age) {
      if (leads_to_garbage(word.value(age)) != has_garbage) return age;
    }
  }
  const bool in_node = memory_arena::holds(address) && memory_arena::use_of(address) >= use::node;
  const bool in_focus = random_for(~std::uint64_t{scheduler.self().site}).one_in(rules.focus_one_in);
  if (random.below(16) >= (in_focus ? 15 : in_node ? rules.stale_in_nodes : rules.stale_elsewhere)) return 0;
  return random.one_in(2) ? oldest_allowed_age : random.between(1, oldest_allowed_age);
}

unsigned weak_chooser::age_to_write_after(const word_access& word, order ordering) const {
  unsigned age = 0;
  if (to_follow_ != nullptr) {
    age = std::min(recorded_age().value_or(0), word.oldest_allowed_age(ordering));
  } else if (random_bits random = random_for(scheduler.now());
             random.one_in(scheduler.rules().weak_access_rates.early_store_one_in) && permitted()) {
    age = word.oldest_allowed_age(ordering);
    if (age > 1) age = random.between(1, age);
  }
  while (!word.may_write_after(age)) --age;
  return age;
}

bool weak_chooser::fails_spuriously() const {
  if (to_follow_ != nullptr) return recorded_age() == 0U;
  return random_for(scheduler.now() << 32).one_in(scheduler.rules().weak_access_rates.spurious_one_in) &&
         permitted();
}

void weak_chooser::note_taken(unsigned age) {
  taken_.push_back({scheduler.crew(), scheduler.self().id, scheduler.self().position, age, scheduler.now()});
}

// Stores have to become visible in time, so a thread that waits for one gets it.
bool weak_chooser::permitted() const {
  const thread_state& self = scheduler.self();
  return scheduler.may_be_unfair() && (self.waits < 2 || self.has_written);
}

std::optional<unsigned> weak_chooser::recorded_age() const {
  const thread_state& self = scheduler.self();
  for (const weak_access& each : to_follow_->weak_accesses) {
    if (each.at == self.position && each.thread == self.id && each.crew == scheduler.crew()) return each.age;
  }
  return std::nullopt;
}

}  // namespace smr::detail::check
