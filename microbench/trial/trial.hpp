// One trial, from an empty domain to the check that nothing leaked.
#pragma once

#include <functional>

#include "microbench/cli/options.hpp"
#include "microbench/report/result.hpp"

namespace smr::detail::bench {

// If a thread fails, the others cannot be collected. `abandon` then gets what is known so far, and the
// process ends with the code that it returns. Throws usage_error for what could not be refused earlier.
result run_trial(const triple& subject, const options& chosen,
                 const std::function<int(const result&)>& abandon);

}  // namespace smr::detail::bench
