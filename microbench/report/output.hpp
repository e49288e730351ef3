// A row as text, in each of the formats.
#pragma once

#include <string>

#include "microbench/report/row.hpp"

namespace smr::detail::bench {

std::string as_csv(const row& cells);
std::string as_json(const row& cells);

}  // namespace smr::detail::bench
