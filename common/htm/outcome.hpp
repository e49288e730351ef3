// How a transaction ended, in the same terms for every back end.
#pragma once

#include <cstdint>

namespace smr {

enum class tx_outcome : std::uint8_t {
  committed,
  conflict,  // another thread used one of its cache lines
  capacity,  // it used too many cache lines
  spurious,  // an interrupt, a page fault, or no reason given
  // The transaction aborted itself because:
  locked,     // the fallback lock was held
  cancelled,  // the scheme had withdrawn its protection
  stale,      // the structure had changed since the previous transaction
};

namespace detail {

// Translates the code that hardware reports for an explicit abort. A kernel or a library may use codes too.
constexpr tx_outcome outcome_of_code(unsigned code) {
  const bool ours =
      code >= static_cast<unsigned>(tx_outcome::locked) && code <= static_cast<unsigned>(tx_outcome::stale);
  return ours ? static_cast<tx_outcome>(code) : tx_outcome::spurious;
}

}  // namespace detail
}  // namespace smr
