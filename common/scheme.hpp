// Everything that a reclaimer's header needs.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "common/bag.hpp"
#include "common/link.hpp"
#include "common/settings.hpp"
#include "common/sync.hpp"
#include "common/traits.hpp"
#include "common/try_allocating.hpp"

namespace smr {

// The defaults of a scheme, which derives from this class publicly and replaces what it needs to.
struct scheme_base {
  // The scheme asks nothing of a structure, and claims no bound on its garbage.
  static constexpr scheme_traits traits{};

  // The base class of every node.
  struct header {};

  // The state that all threads of a domain share.
  struct shared {
    explicit shared(settings& /*config*/) {}
  };

  void begin_op() {}
  void end_op(unsigned /*slots_used*/) {}
};

}  // namespace smr
