// Lets the host program's code throw from inside a read phase that a signal can restart.
#pragma once

#include <cstdint>
#include <exception>

#include "common/signals.hpp"

namespace smr::detail {

// Runs code in a read phase that touches no node, but may throw. A jump out of the unwinder would leave the
// exception in flight for ever. So the restart is postponed until the code returns, and dropped if the
// exception leaves the code.
class may_throw {
 public:
  // `end_read_phase()` runs while an exception is leaving.
  static void call(const auto& code, const auto& end_read_phase) {
    // Not a catch clause, inside which the exception would no longer count as in flight.
    struct on_unwinding {
      decltype(end_read_phase) end;
      bool returned = false;
      ~on_unwinding() {
        if (returned) return;
        end();
        watch(signal_port::unwatched);
      }
    } guard{end_read_phase};
    watch(std::uncaught_exceptions());
    code();
    guard.returned = true;
    if (checkpoint* due = watch(signal_port::unwatched)) due->jump();
  }

 private:
  // Returns the checkpoint of the restart that was postponed, if any.
  static checkpoint* watch(int exceptions_before) {
    checkpoint* due = nullptr;
    compiler_fence();
    signal_port::for_each_own([&](signal_port& port) {
      if (const std::uintptr_t wanted = port.postponed_restart_.load(relaxed))
        due = reinterpret_cast<checkpoint*>(wanted);
      port.postponed_restart_.store(0, relaxed);
      port.exceptions_before_.store(exceptions_before, relaxed);
    });
    compiler_fence();
    return due;
  }
};

}  // namespace smr::detail
