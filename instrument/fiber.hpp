// Stacks that take turns on one real thread, each with its own thread-local variables.
#pragma once

#include <csetjmp>
#include <cstddef>
#include <span>

#include "instrument/thread_locals.hpp"

namespace smr::detail::instrument {

// As constructed, it stands for the stack of whoever first switches away from it.
class fiber {
 public:
  // The bottom of `stack`, which is page-aligned, becomes a guard. `entry` must not return.
  void adopt(std::span<std::byte> stack, void (*entry)());

  // Abandons whatever it was doing: it will next start from `entry`.
  void rewind() {
    from_entry_ = true;
    locals_.reset();
  }

  void switch_to(fiber& next);
  [[noreturn]] void resume();

 private:
  static void boot();

  thread_locals locals_;
  std::jmp_buf entry_point_{};
  std::jmp_buf suspended_at_{};
  bool from_entry_ = false;
};

}  // namespace smr::detail::instrument
