// Some settings prove bad only when a domain or a structure is made with them.
#pragma once

#include <new>
#include <stdexcept>

#include "microbench/cli/options.hpp"
#include "microbench/errors.hpp"
#include "microbench/meters/memory.hpp"

namespace smr::detail::bench {

// Returns `make()`, or throws the usage_error that names the option at fault.
auto construct(const triple& subject, const options& chosen, auto make) {
  try {
    const allocation_cap cap(std::min(chosen.max_memory, free_bytes()));
    return make();
  } catch (const std::bad_alloc&) {
    throw usage_error("--key-range: even empty, " + std::string(subject.structure_name) +
                      " does not fit in memory with this range and these tunables");
  } catch (const htm_unavailable& error) {
    throw usage_error(std::string("--htm: ") + error.what());
  } catch (const std::invalid_argument& error) {
    throw usage_error(std::string("--set: ") + error.what());
  }
}

}  // namespace smr::detail::bench
