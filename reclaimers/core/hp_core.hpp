// Hazard pointers (Michael: "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects"), for the
// variants that differ in how a reader's slots reach a reclaimer.
//
// That part is the base `Slots`. Its announce() stores a word so that either a later collect() finds it, or
// the reader's next load sees what the collector had unlinked. Its set() stores with no such promise.
#pragma once

#include <algorithm>
#include <optional>

#include "common/scheme.hpp"
#include "common/snapshot.hpp"

namespace smr::detail {

inline constexpr tunable scan_factor_tunable{
    .name = "scan_factor",
    .value = 2,
    .least = 0,
    .meaning = "retires between two scans for each hazard pointer, if that makes more"};

// Slots that reclaimers read directly. A variant adds announce(), and a collect() with the matching fence.
template <class Context>
class shared_slots : public scheme_base {
 protected:
  explicit shared_slots(Context& context) : context_(context) {}

  void set(unsigned slot, std::uintptr_t word) { hazards_[slot].store(word, release); }

  void read_all(snapshot& in_use) {
    in_use.clear();
    for (const shared_slots& peer : context_.peers()) {
      for (const auto& hazard : std::span(peer.hazards_).first(context_.slots_in_use()))
        in_use.add(hazard.load(acquire));
    }
    in_use.seal();
    context_.template count<"scans">();
  }

  Context& context_;
  alignas(cache_line) std::array<atomic<std::uintptr_t>, Context::slots> hazards_{};
};

// The reader's side.
template <class Slots>
class hp_reader : public Slots {
 public:
  void end_op(unsigned slots_used) {
    for (unsigned slot = 0; slot < slots_used; ++slot) this->set(slot, 0);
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
    this->set(slot, reinterpret_cast<std::uintptr_t>(node));
  }

 protected:
  using Slots::Slots;

 private:
  std::uintptr_t publish_and_reread(unsigned slot, std::uintptr_t word, const atomic<std::uintptr_t>& from) {
    this->announce(slot, reinterpret_cast<std::uintptr_t>(node_of(word)));
    return from.load(acquire);
  }
};

// Both sides: a bag, which is scanned whenever it has grown by the threshold.
template <class Context, class Slots>
class hp_core : public hp_reader<Slots> {
 public:
  void retire(retired_node node) {
    limbo_.push(node);
    if (limbo_.size() >= scan_at_) [[unlikely]]
      scan();
  }

  void drain(auto take) {
    limbo_.drain(take);
    scan_at_ = scan_every_;
  }

 protected:
  hp_core(Context& context, std::size_t scan_every, const auto&... for_slots)
      : hp_reader<Slots>(context, for_slots...),
        scan_every_(scan_every),
        scan_factor_(context.tunable("scan_factor")),
        scan_at_(scan_every_) {}

 private:
  [[gnu::noinline]] void scan() {
    Context& context = this->context_;
    this->collect(in_use_);
    context.release_if(limbo_, [this](retired_node node) { return !in_use_.holds(node); });
    scan_at_ =
        limbo_.size() + std::max(scan_every_, scan_factor_ * context.peers().size() * context.slots_in_use());
  }

  // These stay off the cache line of the slots, which other threads read.
  alignas(cache_line) std::size_t scan_every_;
  std::size_t scan_factor_;
  std::size_t scan_at_;
  bag limbo_;
  snapshot in_use_;
};

}  // namespace smr::detail
