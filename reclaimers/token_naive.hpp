// Naive Token-EBR (Kim, Brown, Singh: "Are Your Epochs Too Epic? Batch Free Can Be Harmful", PPoPP 2024,
// section 4.1).
//
// Threads form a ring and pass one token. A thread that finds it at the start of an operation frees its
// previous bag, and only then passes it on. So one thread frees at a time, while the others pile up garbage.
//
// Garbage:  unbounded while a thread that has joined stalls or is idle, inside an operation or not.
// Differs from the paper:  threads that have left are skipped, or the first exit would stop the ring. A pass
//   therefore takes a fence and a CAS.
#pragma once

#include "reclaimers/core/token_ring.hpp"

namespace smr {

template <class Context>
class token_naive : public detail::token_ring<Context> {
  using core = detail::token_ring<Context>;

 public:
  token_naive(Context& context, typename core::shared& state) : core(context, state) {}

  void begin_op() {
    if (this->has_token()) [[unlikely]]
      enter_epoch();
  }

 private:
  [[gnu::noinline]] void enter_epoch() {
    this->free_and_swap_bags();
    this->pass_token();
  }
};

}  // namespace smr
