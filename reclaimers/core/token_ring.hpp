// The ring and the two limbo bags of Token-EBR (Kim, Brown, Singh: "Are Your Epochs Too Epic? Batch Free Can
// Be Harmful", section 4), for the variants that differ in when they pass the token.
//
// Why two bags. The token moves only between operations. When it comes back, every other thread has been
// outside an operation, or outside the domain, since we passed it. So whatever we had retired by then is
// safe, and that is the previous bag.
#pragma once

#include "common/scheme.hpp"

namespace smr::detail {

template <class Context>
class token_ring : public scheme_base {
 public:
  static constexpr std::array events{"epochs"};  // laps of the ring

  struct shared {
    explicit shared(settings& config) : policy(config.free) {}
    free_policy policy;
    // Held to join and to leave, so that the last one out cannot park the token behind a newcomer's back.
    spin_lock membership;
    bool parked = true;  // The ring is empty, and the token is here.
  };

  void join() {
    const locked guard(shared_.membership);
    // Pairs with hand_on(): a thread that has skipped us has its unlinks seen by our first load.
    store_and_fence(mailbox_, shared_.parked ? mail::has_token : mail::waiting);
    shared_.parked = false;
  }

  void leave() {
    const locked guard(shared_.membership);
    if (mailbox_.exchange(mail::offline, acq_rel) != mail::has_token) return;
    rare_path<"token forwarded on exit">();
    shared_.parked = !hand_on();
  }

  void retire(retired_node node) { current_.push(node); }

  void drain(auto take) {
    previous_.drain(take);
    current_.drain(take);
  }

 protected:
  token_ring(Context& context, shared& state) : context_(context), shared_(state) {}

  // The arrival of the token shows that every thread on its way has ended its operation, including those that
  // were found offline.
  [[nodiscard]] bool has_token() const { return mailbox_.load(acquire) == mail::has_token; }

  // Only between operations. Our mailbox is emptied first, or a quick lap would lose the token.
  void pass_token() {
    // A thread that joins after we have skipped it must not find the nodes that we have unlinked.
    store_and_fence(mailbox_, mail::waiting);
    if (!hand_on()) mailbox_.store(mail::has_token, relaxed);
  }

  // Once for each time that the token was found at the start of an operation.
  void free_and_swap_bags() {
    context_.release(previous_);
    previous_.swap(current_);
  }

  Context& context_;
  bag previous_;

 private:
  enum class mail : std::uint32_t { offline, waiting, has_token };

  // Gives the token to the next thread that is online. False if there is no other.
  bool hand_on() {
    const auto peers = context_.peers();
    mail found = mail::waiting;
    for (std::size_t next = context_.id() + 1;; ++next) {
      if (next == peers.size()) {
        next = 0;
        context_.template count<"epochs">();
      }
      if (next == context_.id()) return false;
      token_ring& peer = peers[next];
      // A load before the CAS would cost the usual pass a second cache miss. After one vacant seat it pays,
      // because it spares the following ones a CAS each.
      if (found == mail::offline && peer.mailbox_.load(acquire) == mail::offline) continue;
      found = mail::waiting;
      if (peer.mailbox_.compare_exchange_strong(found, mail::has_token, acq_rel)) return true;
    }
  }

  shared& shared_;
  bag current_;
  alignas(cache_line) atomic<mail> mailbox_{mail::offline};
};

}  // namespace smr::detail
