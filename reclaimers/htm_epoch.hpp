// Epochs for HTM (Pirkelbauer, Wilson, Ahmed, Milewicz: "Memory Management for Concurrent Data Structures on
// Hardware Transactional Memory", section 4.1).
//
// A thread's counter is odd during an operation. Every tau retired nodes are tagged with all the counters,
// and are safe once each odd one has moved. Each transaction reads its thread's counter, so anyone can end a
// delayed operation by making that counter even. This is done for nodes that have survived sigma collections.
//
// Garbage:  for each thread, tau times sigma.
// Needs:  a structure that reads its nodes only inside transactions.
// Differs from the paper:  the counter is validated before the transaction reads any node; the sample has
//   code ahead of it. A cancelled operation drops its pointers and begins a new epoch, as retrying in the old
//   one would abort for ever. end_epoch releases, since the fallback path does not end with a commit.
#pragma once

#include <algorithm>
#include <vector>

#include "common/scheme.hpp"
#include "common/transactions.hpp"

namespace smr {

template <class Context>
class htm_epoch : public scheme_base {
 public:
  static constexpr scheme_traits traits{
      .bounds_garbage = true, .progress = progress::lock_free, .needs_transactions = true};
  static constexpr std::array tunables{
      tunable{.name = "tau",
              .value = 128,
              .stress_most = 3,
              .meaning = "retires between two collections; the number of threads, if that is more"},
      tunable{
          .name = "sigma",
          .value = 8,
          .most = 4096,
          .stress_most = 3,
          .meaning = "collections that a node survives before the threads that hold it back are cancelled"},
  };
  static constexpr std::string_view main_threshold = "tau";
  static constexpr std::array events{"collections"};

  htm_epoch(Context& context, shared& /*state*/, transaction_port& port)
      : context_(context),
        port_(port),
        least_tau_(context.tunable("tau")),
        tau_(std::max<std::size_t>(least_tau_, context.id() + 1)),
        batches_(context.tunable("sigma")) {}

  // The paper's `begin_epoch`. Nobody else changes an even counter.
  void begin_op() {
    // Pairs with collect(): either it sees the odd value, or our transactions see its unlinks.
    store_and_fence(epoch_, epoch_.load(relaxed) + 1);
  }

  // The paper's `end_epoch`.
  void end_op(unsigned /*slots_used*/) {
    // If the CAS fails, a cancellation has made the counter even. It is ordered for real transactions: the
    // emulation's lock would stand in for this order, and for the other fences here.
    if (std::uintptr_t now = epoch_.load(relaxed); is_active(now))
      epoch_.compare_exchange_strong(now, now + 1, acq_rel);
    if (untagged_.size() >= tau_) [[unlikely]]
      collect();
  }

  // The paper's `validate_transaction`. A cancellation that comes later conflicts with this read.
  void validate(auto& tx) {
    if (!is_active(tx.read(epoch_))) tx.template abort<tx_outcome::cancelled>();
  }

  void retire(retired_node node) {
    // Only when one operation retires many nodes. Our own counter is then odd, and counts like any other.
    if (untagged_.size() >= tau_) [[unlikely]]
      collect();
    untagged_.push(node);
  }

  void drain(auto take) {
    untagged_.drain(take);
    for (batch& each : batches_) each.nodes.drain(take);
  }

 private:
  struct active_thread {
    std::size_t id;
    std::uintptr_t epoch;
  };

  // Nodes that were tagged together. Of their timestamp only the odd counters that have not yet moved are
  // kept.
  struct batch {
    bag nodes;
    std::vector<active_thread> waits_for;
  };

  static bool is_active(std::uintptr_t epoch) { return epoch % 2 == 1; }

  // The paper's `release_memory`. The batches are a ring of sigma, so a batch's place in it is its survival
  // count.
  [[gnu::noinline]] void collect() {
    batch& newest = batches_[oldest_];
    if (!try_allocating([&] { tag(newest); })) return;
    newest.nodes.swap(untagged_);
    oldest_ = (oldest_ + 1) % batches_.size();
    for (batch& each : batches_) {
      if (each.nodes.empty()) continue;
      std::erase_if(each.waits_for, [this](active_thread then) { return timestamp_[then.id] != then.epoch; });
      if (each.waits_for.empty()) context_.release(each.nodes);
    }
    if (batch& overdue = batches_[oldest_]; !overdue.nodes.empty()) {
      for (const active_thread delayed : overdue.waits_for) cancel(delayed);
      context_.release(overdue.nodes);
    }
    context_.template count<"collections">();
  }

  void tag(batch& newest) {
    read_timestamp();
    newest.waits_for.clear();
    for (std::size_t id = 0; id < timestamp_.size(); ++id) {
      if (is_active(timestamp_[id])) newest.waits_for.push_back({id, timestamp_[id]});
    }
  }

  void read_timestamp() {
    store_load_fence();  // Pairs with begin_op().
    timestamp_.clear();
    for (const htm_epoch& peer : context_.peers()) timestamp_.push_back(peer.epoch_.load(acquire));
    tau_ = std::max(least_tau_, timestamp_.size());
  }

  // The paper's `cancel_transaction`. If the CAS fails, the operation has ended or somebody else has
  // cancelled it.
  void cancel(active_thread delayed) {
    atomic<std::uintptr_t>& counter = context_.peers()[delayed.id].epoch_;
    const auto increment = [&] {
      return counter.compare_exchange_strong(delayed.epoch, delayed.epoch + 1, seq_cst);
    };
    if (!port_.intrude(counter, increment)) return;
    rare_path<"cancellation">();
    port_.count<"cancellations">();
  }

  Context& context_;
  transaction_port& port_;
  std::size_t least_tau_;
  std::size_t tau_;
  bag untagged_;
  std::vector<batch> batches_;
  std::size_t oldest_ = 0;  // empty between collections
  std::vector<std::uintptr_t> timestamp_;
  // On a line of its own: a write to a neighbour would abort our transactions.
  alignas(cache_line) atomic<std::uintptr_t> epoch_{0};
};

}  // namespace smr
