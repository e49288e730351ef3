// The output that Setbench's scripts read. docs/setbench.md lists it.
#pragma once

#include <string>

#include "microbench/report/row.hpp"

namespace smr::detail::bench {

// The row's cells, and then Setbench's own keys.
std::string as_setbench(const row& cells, const triple& subject, const options& chosen, const result& found);

}  // namespace smr::detail::bench
