// The name of the field at an address, from the program's own debugging information.
#pragma once

#include <string>

#include "simulator/arena.hpp"

namespace smr::detail::sim {

// Such as "seat.scheme.eras_[]". All elements of an array have one name.
const std::string& field_name(spot where);

}  // namespace smr::detail::sim
