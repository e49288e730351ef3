// The global era clock (Ramalhete, Correia: "Hazard Eras: Non-Blocking Memory Reclamation", SPAA 2017), for
// every scheme that stamps nodes with their birth. Allocations advance it.
#pragma once

#include <optional>

#include "common/scheme.hpp"
#include "reclaimers/core/pacer.hpp"

namespace smr::detail {

inline constexpr tunable era_every_tunable{
    .name = "era_every",
    .value = 110,
    .least = 0,
    .stress_most = 1,
    .meaning =
        "a thread advances the era after this many allocations for each thread (epochf); 0 at every one"};

// Era 0 means that nothing is reserved. It is also the birth of a node that was made outside any operation.
inline constexpr std::uint64_t first_era = 1;

struct shared_era {
  explicit shared_era(settings& /*config*/) {}
  atomic<std::uint64_t> era{first_era};
};

// The plain way to reserve an era. Pairs with the fence ahead of a scan: either the scan sees this era, or
// our next load sees the unlink.
inline std::uint64_t publish_era(atomic<std::uint64_t>& reservation, std::uint64_t era) {
  store_and_fence(reservation, era);
  return era;
}

// One thread's view of the clock.
class era_clock {
 public:
  era_clock(const auto& context, shared_era& state)
      : era_(state.era), pacer_(context, context.tunable("era_every")) {}

  // The memory orders of the clock serve the bound of the wait-free schemes, and not safety. A thread that
  // sees the clock advance also sees the help that came before that. A thread that advances it unseen by a
  // request sees that request before it advances it again.
  [[nodiscard]] std::uint64_t now() const { return era_.load(acquire); }

  // The birth era of a new node. If it is this thread's turn to advance the clock, `help()` runs first.
  std::uint64_t birth(auto& context, auto help) {
    if (pacer_.is_due(context)) {
      help();
      era_.fetch_add(1, seq_cst);
      context.template count<"eras">();
    }
    return now();
  }
  std::uint64_t birth(auto& context) {
    return birth(context, [] {});
  }

  // Reads a link within an era that was reserved beforehand. `reserve(era)` publishes that era or a later
  // one, and returns which.
  std::uintptr_t protect(const atomic<std::uintptr_t>& from, std::uint64_t reserved, auto reserve) const {
    return *protect_unless(from, reserved, reserve, [](std::uint64_t /*failures*/) { return false; });
  }

  // Like protect(), but returns nothing once `give_up(failures)` holds.
  std::optional<std::uintptr_t> protect_unless(const atomic<std::uintptr_t>& from, std::uint64_t reserved,
                                               auto reserve, auto give_up) const {
    reading seen = read(from);
    if (seen.era == reserved) [[likely]]
      return seen.word;
    // Null needs no protection.
    for (std::uint64_t failures = 1; seen.era != reserved && node_of(seen.word) != nullptr; ++failures) {
      reserved = reserve(seen.era);
      if (give_up(failures)) return std::nullopt;
      seen = read(from);
    }
    return seen.word;
  }

  // protect() and protect_new() for a reservation that is one shared word.
  std::uintptr_t protect(const atomic<std::uintptr_t>& from, atomic<std::uint64_t>& held) const {
    return protect(from, held.load(relaxed), [&held](std::uint64_t era) { return publish_era(held, era); });
  }
  void reserve_now(atomic<std::uint64_t>& held) const {
    const std::uint64_t era = now();
    if (era != held.load(relaxed)) publish_era(held, era);
  }

 private:
  struct reading {
    std::uintptr_t word;
    std::uint64_t era;
  };

  // Reads the link before the clock, so that the target was born no later than the era that is returned.
  [[nodiscard, gnu::always_inline]] reading read(const atomic<std::uintptr_t>& from) const {
    const std::uintptr_t word = from.load(acquire);
    const std::uint64_t era = now();
    return {word, era};
  }

  atomic<std::uint64_t>& era_;
  pacer pacer_;
};

}  // namespace smr::detail
