// Pass-first Token-EBR (Kim, Brown, Singh: "Are Your Epochs Too Epic? Batch Free Can Be Harmful", PPoPP 2024,
// section 4).
//
// Threads form a ring and pass one token. Receiving it is what makes the previous bag safe, so a thread
// passes it on first, and threads free side by side. A token that comes back during a long free still has to
// wait.
//
// Garbage:  unbounded while a thread that has joined stalls or is idle, inside an operation or not.
// Differs from the paper:  threads that have left are skipped, or the first exit would stop the ring. A pass
//   therefore takes a fence and a CAS.
#pragma once

#include "reclaimers/core/token_ring.hpp"

namespace smr {

template <class Context>
class token_pass_first : public detail::token_ring<Context> {
  using core = detail::token_ring<Context>;

 public:
  token_pass_first(Context& context, typename core::shared& state) : core(context, state) {}

  void begin_op() {
    if (this->has_token()) [[unlikely]]
      enter_epoch();
  }

 private:
  [[gnu::noinline]] void enter_epoch() {
    this->pass_token();
    this->free_and_swap_bags();
  }
};

}  // namespace smr
