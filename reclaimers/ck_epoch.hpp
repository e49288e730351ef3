// Concurrency Kit's ck_epoch, after Fraser: "Practical Lock-Freedom", 2004.
//
// An operation is an inlined epoch section. Between operations, a thread with a full batch hands it to
// ck_epoch_call() and then calls ck_epoch_poll(), which tries to advance the epoch and gives back the batches
// that are safe. So nodes need no header, and no operation waits.
//
// Garbage:  unbounded while a thread stalls inside an operation.
// Needs:  the package libck-dev. The checker cannot see inside it.
// Link:  -lck
#pragma once

#include "common/scheme.hpp"

#if __has_include(<ck_epoch.h>)

// These leave out three functions of ck_stack.h that are not valid C++, and that ck_epoch.h does not use.
#define CK_F_STACK_BATCH_POP_UPMC
#define CK_F_STACK_BATCH_POP_MPMC
#define CK_F_STACK_PUSH_MPNC
extern "C" {
#include <ck_epoch.h>
}

namespace smr {

template <class Context>
class ck_epoch : public scheme_base {
 public:
  static constexpr scheme_traits traits{.opaque = true};
  static constexpr std::array tunables{
      tunable{.name = "batch_size",
              .value = 255,
              .stress_most = 4,
              .meaning = "nodes for each ck_epoch_call and ck_epoch_poll"},
  };
  static constexpr std::string_view main_threshold = "batch_size";
  static constexpr std::array events{"epochs", "batches"};

  struct shared {
    explicit shared(settings& /*config*/) : counted(first_epoch(epoch)) {}
    ck_epoch_t epoch{};
    alignas(cache_line) atomic<unsigned> counted;  // the last epoch that some thread has counted
  };

  // The record stays registered with the seat. A vacant one is outside any section, and so holds nobody up.
  ck_epoch(Context& context, shared& state)
      : context_(context), shared_(state), batch_size_(context.tunable("batch_size")) {
    ck_epoch_register(&state.epoch, &record_, nullptr);
  }

  void begin_op() {
    if (filling_.size() >= batch_size_) [[unlikely]]
      submit_and_poll();
    ck_epoch_begin(&record_, nullptr);
  }

  void end_op(unsigned /*slots_used*/) { ck_epoch_end(&record_, nullptr); }

  void retire(retired_node node) { filling_.push(node); }

  void drain(auto take) {
    ck_epoch_reclaim(&record_);
    dispatched_.drain(take);
    filling_.drain(take);
  }

 private:
  struct batch : ck_epoch_entry_t {
    bag nodes;
    bag* destination = nullptr;
  };

  static unsigned first_epoch(ck_epoch_t& epoch) {
    ck_epoch_init(&epoch);
    return ck_epoch_value(&epoch);
  }

  static void on_dispatch(ck_epoch_entry_t* entry) {
    auto* done = static_cast<batch*>(entry);
    done->destination->take_all(done->nodes);
    delete done;
  }

  [[gnu::noinline]] void submit_and_poll() {
    batch* full = nullptr;
    if (!try_allocating([&] { full = new batch{}; })) return;
    full->nodes.swap(filling_);
    full->destination = &dispatched_;
    // ck_epoch_call() reads the epoch with no fence of its own, and our unlinks may be plain stores.
    store_load_fence();
    ck_epoch_call(&record_, full, on_dispatch);
    ck_epoch_poll(&record_);
    context_.release(dispatched_);
    context_.template count<"batches">();
    count_epochs();
  }

  // The library does not say who advanced the epoch, so the first to notice counts it.
  void count_epochs() {
    unsigned counted = shared_.counted.load(acquire);
    const unsigned now = ck_epoch_value(&shared_.epoch);
    if (now != counted && shared_.counted.compare_exchange_strong(counted, now, acq_rel))
      context_.template count<"epochs">(now - counted);
  }

  Context& context_;
  shared& shared_;
  std::size_t batch_size_;
  bag filling_;
  bag dispatched_;
  alignas(cache_line) ck_epoch_record_t record_{};
};

}  // namespace smr

#else

#include "reclaimers/core/missing_library.hpp"

namespace smr {
template <class Context>
using ck_epoch = detail::missing_library<Context, "libck-dev">;
}

#endif
