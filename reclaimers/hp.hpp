// Hazard pointers (Michael: "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects", TPDS 2004).
//
// A reader publishes each node before using it, and reads the link again to learn that it was in time. A
// thread with a full bag copies everyone's hazard pointers, and frees the nodes that are not among them.
//
// Garbage:  for each thread, the scan threshold plus the number of hazard pointers.
#pragma once

#include <algorithm>
#include <optional>

#include "common/scheme.hpp"
#include "common/snapshot.hpp"

namespace smr {

template <class Context>
class hp {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .validates = true};
  static constexpr std::array tunables{
      tunable{.name = "scan_every", .value = 120, .meaning = "the fewest retires between two scans"},
      tunable{.name = "scan_factor",
              .value = 2,
              .least = 0,
              .meaning = "retires between two scans for each hazard pointer, if that makes more"},
  };
  static constexpr std::array events{"scans"};

  struct header {};
  struct shared {
    explicit shared(settings& /*config*/) {}
  };

  hp(Context& context, shared& /*state*/)
      : context_(context),
        scan_every_(context.tunable("scan_every")),
        scan_factor_(context.tunable("scan_factor")),
        scan_at_(scan_every_) {}

  void begin_op() {}

  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) hazards_[slot].store(0, release);
  }

  std::uintptr_t protect(unsigned slot, const atomic<std::uintptr_t>& from, const link_owner& /*owner*/) {
    for (std::uintptr_t seen = from.load(relaxed);;) {
      const std::uintptr_t again = publish_and_reread(slot, seen, from);
      if (again == seen) [[likely]]
        return again;
      seen = again;
    }
  }

  std::optional<std::uintptr_t> try_protect(unsigned slot, const atomic<std::uintptr_t>& from) {
    const std::uintptr_t seen = from.load(relaxed);
    if (publish_and_reread(slot, seen, from) != seen) return std::nullopt;
    return seen;
  }

  // Needs no fence: the release that publishes the node comes later, and nobody can retire it before that.
  void protect_new(unsigned slot, const void* node) {
    hazards_[slot].store(reinterpret_cast<std::uintptr_t>(node), release);
  }

  void retire(retired_node node) {
    limbo_.push(node);
    if (limbo_.size() >= scan_at_) [[unlikely]]
      scan();
  }

  void drain(auto take) { limbo_.drain(take); }

 private:
  std::uintptr_t publish_and_reread(unsigned slot, std::uintptr_t word, const atomic<std::uintptr_t>& from) {
    // Pairs with scan(): either it sees the hazard pointer, or the load below sees the unlink.
    store_and_fence(hazards_[slot], reinterpret_cast<std::uintptr_t>(node_of(word)));
    return from.load(acquire);
  }

  [[gnu::noinline]] void scan() {
    store_load_fence();
    const auto peers = context_.peers();
    in_use_.clear();
    for (const hp& peer : peers) {
      for (const auto& hazard : peer.hazards_) in_use_.add(hazard.load(acquire));
    }
    in_use_.seal();
    context_.release_if(limbo_, [this](retired_node node) { return !in_use_.holds(node); });
    scan_at_ = limbo_.size() + std::max(scan_every_, scan_factor_ * peers.size() * Context::slots);
    context_.template count<"scans">();
  }

  Context& context_;
  std::size_t scan_every_;
  std::size_t scan_factor_;
  std::size_t scan_at_;
  bag limbo_;
  snapshot in_use_;
  alignas(cache_line) std::array<atomic<std::uintptr_t>, Context::slots> hazards_{};
};

}  // namespace smr
