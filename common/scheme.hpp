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
