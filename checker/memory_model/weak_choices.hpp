// Decides where a schedule makes a weak access, which C++20 allows and sequential consistency does not: a
// stale load, a store that lands before an earlier one, or a CAS that fails for no reason. Each decision
// follows from the step, so that a replay can forbid some and leave the others as they were.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "checker/machine/host_vector.hpp"
#include "checker/machine/random.hpp"
#include "checker/memory_model/store_history.hpp"

namespace smr::detail::check {

using step_list = host_vector<std::uint64_t>;

class weak_chooser {
 public:
  // If `allowed` is given, weak accesses happen only at those steps, which are sorted.
  void reset(const std::optional<step_list>& allowed) {
    allowed_ = allowed ? &*allowed : nullptr;
    taken_.clear();
  }

  // The age of the store that the running thread's access is to read, or write after.
  [[nodiscard]] unsigned age_to_read(const word_access& word, const void* address, order ordering) const;
  [[nodiscard]] unsigned age_to_write_after(const word_access& word, order ordering) const;
  [[nodiscard]] bool fails_spuriously() const;

  // The caller calls this once it has made a weak access.
  void note_taken();
  [[nodiscard]] const step_list& taken() const { return taken_; }

 private:
  [[nodiscard]] bool permitted() const;

  const step_list* allowed_ = nullptr;
  step_list taken_;
};

}  // namespace smr::detail::check
