#include "checker/memory_model/weak_choices.hpp"

#include <algorithm>

#include "checker/machine/execution.hpp"

namespace smr::detail::check {
namespace {

random_bits random_for(std::uint64_t salt) { return random_bits(random_bits(scheduler.salt() + salt)()); }

bool leads_to_garbage(std::uint64_t word) {
  const block* target = arena.block_at(reinterpret_cast<const void*>(word & ~std::uint64_t{7}));
  return target != nullptr && target->stage >= stage::retired;
}

}  // namespace

unsigned weak_chooser::age_to_read(const word_access& word, const void* address, order ordering) const {
  const unsigned oldest_allowed_age = word.oldest_allowed_age(ordering);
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
  const bool in_node = memory_arena::holds(address) && memory_arena::use_of(address) == use::node;
  const bool in_focus = random_for(~std::uint64_t{scheduler.self().site}).one_in(rules.focus_one_in);
  if (random.below(16) >= (in_focus ? 15 : in_node ? rules.stale_in_nodes : rules.stale_elsewhere)) return 0;
  return random.one_in(2) ? oldest_allowed_age : random.between(1, oldest_allowed_age);
}

unsigned weak_chooser::age_to_write_after(const word_access& word, order ordering) const {
  random_bits random = random_for(scheduler.now());
  if (!random.one_in(scheduler.rules().weak_access_rates.early_store_one_in) || !permitted()) return 0;
  unsigned age = word.oldest_allowed_age(ordering);
  if (age > 1) age = random.between(1, age);
  while (!word.may_write_after(age)) --age;
  return age;
}

bool weak_chooser::fails_spuriously() const {
  return random_for(scheduler.now() << 32).one_in(scheduler.rules().weak_access_rates.spurious_one_in) &&
         permitted();
}

void weak_chooser::note_taken() { taken_.push_back(scheduler.now()); }

// Stores have to become visible in time, so a thread that waits for one gets it.
bool weak_chooser::permitted() const {
  const thread_state& self = scheduler.self();
  return scheduler.may_be_unfair() && (self.waits < 2 || self.has_written) &&
         (allowed_ == nullptr || std::ranges::binary_search(*allowed_, scheduler.now()));
}

}  // namespace smr::detail::check
