// Decides where a schedule makes a weak access, which C++20 allows and sequential consistency does not: a
// stale load, a store that lands before an earlier one, or a CAS that fails for no reason.
#pragma once

#include <cstdint>
#include <optional>

#include "checker/machine/host_vector.hpp"
#include "checker/machine/random.hpp"
#include "checker/memory_model/store_history.hpp"
#include "checker/scheduler/recording.hpp"

namespace smr::detail::check {

class weak_chooser {
 public:
  void reset(const std::optional<recording>& to_follow) {
    to_follow_ = to_follow ? &*to_follow : nullptr;
    taken_.clear();
  }

  // The age of the store that the running thread's access is to read, or write after.
  [[nodiscard]] unsigned age_to_read(const word_access& word, const void* address, order ordering) const;
  [[nodiscard]] unsigned age_to_write_after(const word_access& word, order ordering) const;
  [[nodiscard]] bool fails_spuriously() const;

  // The caller calls this once it has made a weak access.
  void note_taken(unsigned age);
  [[nodiscard]] const host_vector<weak_access>& taken() const { return taken_; }

 private:
  [[nodiscard]] bool permitted() const;
  // The age that the recording has for the running thread's access, if that is weak.
  [[nodiscard]] std::optional<unsigned> recorded_age() const;

  const recording* to_follow_ = nullptr;
  host_vector<weak_access> taken_;
};

}  // namespace smr::detail::check
