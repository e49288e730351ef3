// What the schemes with the tunable `membarrier` have in common.
#pragma once

#include "common/scheme.hpp"
#include "common/signals.hpp"

namespace smr::detail {

// For the schemes that send signals.
inline constexpr tunable handshake_tunable =
    switch_tunable("membarrier", "1 ends a signal broadcast with membarrier; 0 waits for acknowledgements");

// Adds to `Shared` whether membarrier is in use: the tunable must ask for it, and the kernel must allow it.
template <class Shared = scheme_base::shared>
struct with_membarrier : Shared {
  explicit with_membarrier(settings& config) : Shared(config), use_membarrier(settle_membarrier(config)) {}
  bool use_membarrier;
};

}  // namespace smr::detail
