// Hazard eras (Ramalhete, Correia: "Hazard Eras: Non-Blocking Memory Reclamation", SPAA 2017).
//
// Hazard pointers, with an era of a global clock in place of each pointer. A node records the eras of its
// birth and its retirement, and is freed once no slot holds an era from the one to the other. A reader has to
// publish, and pay for a fence, only when the clock has moved since it last used the slot.
//
// Garbage:  bounded; a stalled thread holds the nodes that were alive in the eras of its slots.
// Differs from the paper:  allocations advance the clock, and a scan runs every so many retires on a sorted
//   copy of the eras, as in Nikolaev and Ravindran's evaluation. Doing both at each retire is much slower.
//   With many threads scans are rarer than theirs, unless `scan_growth` is 0.
#pragma once

#include "reclaimers/core/era_limbo.hpp"

namespace smr {

template <class Context>
class he : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables = detail::era_limbo_tunables;
  static constexpr std::string_view main_threshold = "scan_every";
  static constexpr std::array events{"eras", "scans"};

  using header = detail::lifetime;
  using shared = detail::shared_era;

  he(Context& context, shared& state)
      : context_(context), clock_(context, state), limbo_(context, context.slots_in_use()) {}

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) eras_[slot].store(0, release);
  }

  // The paper's `get_protected`.
  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    return clock_.protect(from, eras_[slot]);
  }

  void protect_new(unsigned slot, const void* /*node*/) { clock_.reserve_now(eras_[slot]); }

  void on_create(header& node) { node.birth = clock_.birth(context_); }

  void retire(retired_node node, unlink_order order = unlink_order::unfenced) {
    if (limbo_.add(context_, node, clock_, order)) scan();
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  [[gnu::noinline]] void scan() {
    reserved_.clear();
    for (const he& peer : context_.peers()) {
      for (const auto& era : std::span(peer.eras_).first(context_.slots_in_use()))
        reserved_.add(era.load(acquire));
    }
    reserved_.seal();
    limbo_.release_outside(context_, reserved_);
  }

  Context& context_;
  detail::era_clock clock_;
  detail::era_limbo limbo_;
  snapshot reserved_;
  alignas(cache_line) std::array<atomic<std::uint64_t>, Context::slots> eras_{};
};

}  // namespace smr
