// Publish and scan for HTM (Pirkelbauer, Wilson, Ahmed, Milewicz: "Memory Management for Concurrent Data
// Structures on Hardware Transactional Memory", section 5.1).
//
// Hazard pointers for the anchors alone. A transaction copies them to shared memory just before it commits,
// so they need neither a fence nor a second look at the link.
//
// Garbage:  for each thread, the scan threshold plus the number of anchors of all threads.
// Needs:  a structure that reads its nodes only inside transactions.
#pragma once

#include "reclaimers/core/anchor_scan.hpp"

namespace smr {

template <class Context>
class htm_hp : public detail::anchor_scan<Context, htm_hp<Context>> {
  using core = detail::anchor_scan<Context, htm_hp>;
  friend core;

 public:
  static constexpr std::array events{"scans"};

  htm_hp(Context& context, typename core::shared& /*state*/, transaction_port& /*port*/) : core(context) {}

  void secure(auto& tx, const atomic<std::uintptr_t>* anchors, unsigned from, unsigned to) {
    for (unsigned slot = from; slot < to; ++slot) tx.write(hazards_[slot], tx.read(anchors[slot]));
  }

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) hazards_[slot].store(0, release);
    this->scan_if_due();
  }

 private:
  static bool copy_anchors(const htm_hp& peer, snapshot& into) {
    for (const auto& hazard : peer.hazards_) into.add(hazard.load(acquire));
    return true;
  }

  alignas(cache_line) std::array<atomic<std::uintptr_t>, Context::slots> hazards_{};
};

}  // namespace smr
