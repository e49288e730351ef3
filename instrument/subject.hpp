// One pair behind virtual calls, so that the tests and the checker are compiled once, and only subject.cpp
// for every pair.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/counters.hpp"
#include "common/range.hpp"
#include "common/structure.hpp"

namespace smr::detail {

// On a queue or a stack, `insert` pushes the value and `erase` pops; the other two do not exist.
enum class action { insert, put, erase, find };

// A thread that has joined the subject's domain.
class member {
 public:
  virtual ~member() = default;
  // Empty for false, or for nothing found; otherwise the value found or popped, or else 1.
  virtual std::optional<value_type> apply(std::size_t structure, action what, key_type key,
                                          value_type value) = 0;
  // Only if the subject `has_range`.
  virtual std::size_t range(std::size_t structure, key_type low, key_type high, std::span<map_entry> out) = 0;
  virtual void stall(std::size_t structure, void (*wait)(void*), void* argument) = 0;
};

// A domain with some instances of the structure in it.
class subject {
 public:
  virtual ~subject() = default;
  virtual std::unique_ptr<member> join() = 0;
  [[nodiscard]] virtual inspection inspect(std::size_t structure) const = 0;
  [[nodiscard]] virtual smr::totals totals() const = 0;
  // Destroys the structures and drains the domain. Every member must be gone.
  virtual void tear_down() = 0;
};

struct subject_type {
  std::string_view structure_name;
  std::string_view scheme_name;
  structure_traits structure;
  scheme_traits scheme;
  std::vector<tunable> tunables;
  std::unique_ptr<subject> (*make)(const settings& config, key_type key_range, std::size_t structures);
  bool has_range = false;
  std::span<const tunable> structure_tunables;  // They are among the `tunables`.

  // Settings with every tunable in its stress range. `random()` returns random bits.
  [[nodiscard]] settings stressed(auto& random) const {
    settings config;
    for (const tunable& each : tunables) {
      config.set(each.name,
                 each.least + random() % (std::max(each.least, each.stress_most) - each.least + 1));
    }
    return config;
  }
};

// The pair that this program was linked with.
const subject_type& the_subject();

}  // namespace smr::detail
