// Stands in for a scheme whose library is not installed, so that its header still compiles and everything
// that lists the schemes still works. Every pair with it is refused, with the name of the package.
#pragma once

#include "common/fixed_string.hpp"
#include "reclaimers/none.hpp"

namespace smr::detail {

template <class Context, fixed_string Package>
struct missing_library : none<Context> {
  static constexpr scheme_traits traits{.opaque = true, .missing_package = Package.view()};
  using none<Context>::none;
};

}  // namespace smr::detail
