// StackTrack (Alistarh, Eugster, Herlihy, Matveev, Shavit, EuroSys 2014), in the form of Pirkelbauer, Wilson,
// Ahmed, Milewicz: "Memory Management for Concurrent Data Structures on Hardware Transactional Memory",
// section 5.1.
//
// A thread publishes only where on its stack the anchors are. A scan reads that stack inside a transaction,
// which is aborted if the operation ends meanwhile, so it never reads a frame that is gone.
//
// Garbage:  for each thread, the scan threshold plus the number of anchors of all threads, as long as scans
//   commit.
// Needs:  a structure that reads its nodes only inside transactions.
// Differs from the paper:  a scan whose transaction keeps failing frees nothing, and is tried again after the
//   next retire. The paper leaves that case open.
#pragma once

#include "reclaimers/core/anchor_scan.hpp"

namespace smr {

template <class Context>
class htm_stacktrack : public detail::anchor_scan<Context, htm_stacktrack<Context>> {
  using core = detail::anchor_scan<Context, htm_stacktrack>;
  using word = atomic<std::uintptr_t>;
  friend core;

 public:
  static constexpr std::array events{"scans", "abandoned_scans"};

  htm_stacktrack(Context& context, typename core::shared& /*state*/, transaction_port& port)
      : core(context), port_(port) {}

  void secure(auto& tx, const word* anchors, unsigned /*from*/, unsigned to) {
    if (tx.read(extent_) >= to) return;
    tx.write(frame_, reinterpret_cast<std::uintptr_t>(anchors));
    tx.write(extent_, to);
  }

  void end_op(unsigned /*slots_used*/) {
    if (extent_.load(relaxed) != 0) port_.intrude(extent_, [this] { extent_.store(0, release); });
    this->scan_if_due();
  }

 private:
  bool copy_anchors(const htm_stacktrack& peer, snapshot& into) {
    if (peer.extent_.load(acquire) == 0) return true;
    // Not straight into the snapshot, which may allocate.
    std::array<std::uintptr_t, Context::slots> copy{};
    std::size_t count = 0;
    const auto read_frame = [&](auto& tx) {
      count = tx.read(peer.extent_);
      const auto* frame = reinterpret_cast<const word*>(tx.read(peer.frame_));
      for (std::size_t slot = 0; slot < count; ++slot) copy[slot] = tx.read(frame[slot]);
    };
    for (std::uint64_t failures = 0; failures < port_.attempts(); ++failures) {
      if (port_.attempt(read_frame) != tx_outcome::committed) continue;
      for (std::size_t slot = 0; slot < count; ++slot) into.add(copy[slot]);
      return true;
    }
    rare_path<"scan abandoned">();
    this->context_.template count<"abandoned_scans">();
    return false;
  }

  transaction_port& port_;
  alignas(cache_line) word frame_{0};
  word extent_{0};  // the slots of the frame that are in use; 0 withdraws the frame
};

}  // namespace smr
