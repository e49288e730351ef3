// Periodic Token-EBR (Kim, Brown, Singh: "Are Your Epochs Too Epic? Batch Free Can Be Harmful", PPoPP 2024,
// section 4). With `--free amortized` it is the paper's token_af.
//
// Threads form a ring and pass one token, only between operations. When the token comes back, every thread
// has been outside an operation since we passed it, so whatever we had retired by then is safe. A thread
// passes the token before it frees, and again if the token returns meanwhile.
//
// Garbage:  unbounded while a thread that has joined stalls or is idle, inside an operation or not.
// Differs from the paper:  threads that have left are skipped, or the first exit would stop the ring. A pass
//   therefore takes a fence and a CAS.
#pragma once

#include "reclaimers/core/token_ring.hpp"

namespace smr {

template <class Context>
class token : public detail::token_ring<Context> {
  using core = detail::token_ring<Context>;

 public:
  static constexpr std::array tunables{
      tunable{.name = "pass_every", .value = 100, .meaning = "frees between two looks for the token (k)"},
  };

  token(Context& context, typename core::shared& state)
      : core(context, state),
        // Amortized freeing takes over a whole bag at once, which leaves no long wait to break up.
        pass_every_(state.policy == free_policy::amortized ? SIZE_MAX : context.tunable("pass_every")) {}

  void begin_op() {
    if (this->has_token()) [[unlikely]]
      enter_epoch();
  }

 private:
  [[gnu::noinline]] void enter_epoch() {
    this->pass_token();
    while (this->previous_.size() > pass_every_) {
      for (std::size_t i = 0; i < pass_every_; ++i) this->context_.release(this->previous_.pop());
      if (!this->has_token()) continue;
      // An extra pass swaps no bags, so it only makes the current one wait for longer.
      rare_path<"token passed while freeing">();
      this->pass_token();
    }
    this->free_and_swap_bags();
  }

  // These stay off the cache line of the mailbox, which another thread writes.
  alignas(cache_line) std::size_t pass_every_;
};

}  // namespace smr
