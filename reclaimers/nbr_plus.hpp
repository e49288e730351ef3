// NBR+ (Singh, Brown, Mashtizadeh: "NBR: Neutralization Based Reclamation", PPoPP 2021, section 5).
//
// As in NBR, a thread with a full bag signals everyone: readers restart, and writers keep what they have
// reserved. In addition, a thread whose bag passes the low watermark bookmarks it and watches the others'
// timestamps. If one of them makes a whole broadcast after that, the bookmarked nodes are safe at no cost in
// signals.
//
// Garbage:  for each thread, one bag and the reserved nodes.
// Needs:  the signal SIGURG; membarrier, or else it waits for acknowledgements, which is blocking.
// Differs from the paper:  a broadcast ends with a handshake, because a signal that was sent has not yet
//   arrived; that handshake also stands in for the two CASes on `restartable`. An odd timestamp is rounded up
//   when it is noted, because the broadcast in progress may have signalled some threads before the bookmark.
//   The bookmark is taken once, not at each retire. The flag is also cleared by the handler and at the end of
//   every read phase. A thread also scans its own reservations. The default bag is the paper's from five
//   threads up, and smaller below, where a broadcast is cheap and a large bag only cools the cache.
#pragma once

#include "reclaimers/core/broadcast_watch.hpp"
#include "reclaimers/core/nbr_core.hpp"

namespace smr {

template <class Context>
class nbr_plus : public detail::nbr_core<Context> {
  using core = detail::nbr_core<Context>;

 public:
  static constexpr auto tunables =
      concat(core::tunables,
             std::array{
                 tunable{.name = "low_percent",
                         .value = 50,
                         .most = 100,
                         .stress_most = 50,
                         .meaning = "how full the bag is when a thread watches for broadcasts (LoWatermark)"},
                 detail::check_every_tunable,
             });
  static constexpr auto events = concat(core::events, std::array{"piggybacks"});

  nbr_plus(Context& context, typename core::shared& state)
      : core(context, state),
        low_watermark_(this->bag_size_ * context.tunable("low_percent") / 100),
        check_every_(context.tunable("check_every")),
        act_at_(low_watermark_) {}

  void retire(retired_node node) {
    recent_.push(node);
    if (recent_.size() >= act_at_) [[unlikely]]
      act_on_watermarks();
  }

  void drain(auto take) {
    bookmarked_.drain(take);
    recent_.drain(take);
    act_at_ = low_watermark_;
  }

 private:
  [[gnu::noinline]] void act_on_watermarks() {
    if (bookmarked_.size() + recent_.size() >= this->bag_size_) {
      run_broadcast();
    } else if (bookmarked_.empty()) {
      bookmarked_.swap(recent_);
      watch_.bookmark(this->context_.peers(), watch_of);
    } else if (watch_.broadcast_since_bookmark(this->context_.peers(), watch_of)) {
      this->reclaim_unreserved(bookmarked_);
      recent_.take_all(bookmarked_);
      this->context_.template count<"piggybacks">();
    }
    act_at_ = bookmarked_.empty()
                  ? low_watermark_
                  : std::min(recent_.size() + check_every_, this->bag_size_ - bookmarked_.size());
  }

  void run_broadcast() {
    watch_.run([this] { this->neutralize_all(); });
    recent_.take_all(bookmarked_);
    this->reclaim_unreserved(recent_);
  }

  static const detail::broadcast_watch& watch_of(const nbr_plus& peer) { return peer.watch_; }

  // These stay off the cache line of the reservations, which other threads read.
  alignas(cache_line) std::size_t low_watermark_;
  std::size_t check_every_;
  std::size_t act_at_;  // the size of recent_ at which retire() next has work to do
  bag recent_;
  bag bookmarked_;
  detail::broadcast_watch watch_;
};

}  // namespace smr
