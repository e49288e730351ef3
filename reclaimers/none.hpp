// No reclamation: the baseline of all five papers.
//
// Retired nodes are counted and leaked. It pays nothing to reclaim, but never gets to reuse warm memory
// either, so it is not an upper bound on throughput.
//
// Garbage:  everything that was ever retired.
#pragma once

#include "common/scheme.hpp"

namespace smr {

template <class Context>
class none {
 public:
  static constexpr scheme_traits traits{.progress = progress::wait_free, .leaks = true};

  struct header {};
  struct shared {
    explicit shared(settings& /*config*/) {}
  };

  none(Context& /*context*/, shared& /*state*/) {}

  void begin_op() {}
  void end_op(unsigned /*slots_used*/) {}
  void retire(retired_node /*node*/) {}
  void drain(auto /*take*/) {}
};

}  // namespace smr
