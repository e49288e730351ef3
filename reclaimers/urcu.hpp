// liburcu (Desnoyers, McKenney, Stern, Dagenais, Walpole: "User-Level Implementations of Read-Copy Update",
// TPDS 2012), in its default flavour, memb.
//
// An operation is a read-side critical section, inlined and free of fences. Retired nodes go to call_rcu() a
// batch at a time, so nodes need no header and no operation waits. The library's own thread waits for the
// grace period and marks the batch. Its owner frees it, as the free policies require. That thread pauses for
// some milliseconds between grace periods, which sets the garbage, and it needs a CPU now and then.
//
// Garbage:  unbounded while a thread stalls inside an operation, of any domain in the process.
// Needs:  the package liburcu-dev, whose inlined code is under the LGPL; membarrier, or else readers fence.
//   The checker cannot see inside it, and the child of a fork cannot use it.
// Link:  -lurcu-memb -lurcu-common
#pragma once

#include "common/scheme.hpp"

#if __has_include(<urcu/urcu-memb.h>)

// The inlined read side by its own names: _LGPL_SOURCE would come too late after the program's own include.
#include <unistd.h>
#include <urcu/static/urcu-memb.h>
// The library declares call_rcu only for the first flavour that is included, and points its short names at
// the last. So a program that has chosen one keeps it, and we declare what we call.
#ifndef _URCU_CALL_RCU_H
#include <urcu/urcu-memb.h>
#endif
// NOLINTBEGIN(readability-redundant-declaration)
extern "C" {
void urcu_memb_init();
void urcu_memb_register_thread();
void urcu_memb_unregister_thread();
void urcu_memb_call_rcu(rcu_head* head, void (*func)(rcu_head* head));
call_rcu_data* urcu_memb_get_default_call_rcu_data();
}
// NOLINTEND(readability-redundant-declaration)

#include <atomic>
#include <deque>
#include <memory>
#include <stdexcept>

namespace smr {
namespace detail {

// The library's thread does not follow a fork(), and its list of readers keeps those that are gone.
inline bool urcu_was_started_by_an_ancestor() {
  static const pid_t starter = getpid();
  return getpid() != starter;
}

// The library registers a thread once, whichever domains, shared libraries and host use it. So whoever comes
// first does that, for the rest of the thread's life.
inline void urcu_register_thread() {
  struct registration {
    registration() { urcu_memb_register_thread(); }
    ~registration() {
      if (!urcu_was_started_by_an_ancestor()) urcu_memb_unregister_thread();
    }
  };
  if (URCU_TLS(urcu_memb_reader).registered != 0) return;
  static thread_local const registration once;
}

// Held by its owner and by the library's thread. The second to let go deletes it, so neither has to wait.
struct urcu_batch : rcu_head {
  static void let_go(rcu_head* head) {
    auto* batch = static_cast<urcu_batch*>(head);
    if (batch->one_has_let_go.exchange(true, acq_rel)) delete batch;
  }

  bag nodes;
  std::atomic<bool> one_has_let_go{false};
};

}  // namespace detail

template <class Context>
class urcu : public scheme_base {
 public:
  static constexpr scheme_traits traits{.opaque = true, .breaks_at_fork = true};
  static constexpr std::array tunables{
      tunable{.name = "batch_size", .value = 255, .stress_most = 4, .meaning = "nodes for each call_rcu"},
      tunable{.name = "membarrier",
              .value = 1,
              .most = 1,
              .meaning = "liburcu uses it where it can; recorded as 0 where it cannot"},
  };
  static constexpr std::string_view main_threshold = "batch_size";
  static constexpr std::array events{"batches"};

  struct shared {
    explicit shared(settings& config) {
      if (detail::urcu_was_started_by_an_ancestor())
        throw std::runtime_error("the child of a fork() cannot use liburcu once its parent has");
      urcu_memb_init();
      if (urcu_memb_has_sys_membarrier == 0) config.set("membarrier", 0);
      // Starts the library's thread now. Started by a pinned worker, it would share that worker's CPU.
      urcu_memb_get_default_call_rcu_data();
    }
  };

  urcu(Context& context, shared& /*state*/) : context_(context), batch_size_(context.tunable("batch_size")) {}

  void join() { detail::urcu_register_thread(); }

  void begin_op() { _urcu_memb_read_lock(); }
  void end_op(unsigned /*slots_used*/) { _urcu_memb_read_unlock(); }

  void retire(retired_node node) {
    filling_.push(node);
    if (filling_.size() >= batch_size_) [[unlikely]]
      submit_and_reclaim();
  }

  void drain(auto take) {
    filling_.drain(take);
    while (!submitted_.empty()) give_up_oldest([&](bag& nodes) { nodes.drain(take); });
  }

 private:
  [[gnu::noinline]] void submit_and_reclaim() {
    auto fresh = std::make_unique<detail::urcu_batch>();
    submitted_.push_back(fresh.get());
    detail::urcu_batch* batch = fresh.release();
    batch->nodes.swap(filling_);
    urcu_memb_call_rcu(batch, detail::urcu_batch::let_go);
    context_.template count<"batches">();
    while (!submitted_.empty() && submitted_.front()->one_has_let_go.load(acquire))
      give_up_oldest([this](bag& nodes) { context_.release(nodes); });
  }

  void give_up_oldest(auto empty) {
    empty(submitted_.front()->nodes);
    detail::urcu_batch::let_go(submitted_.front());
    submitted_.pop_front();
  }

  Context& context_;
  std::size_t batch_size_;
  bag filling_;
  std::deque<detail::urcu_batch*> submitted_;
};

}  // namespace smr

#else

#include "reclaimers/core/missing_library.hpp"

namespace smr {
template <class Context>
using urcu = detail::missing_library<Context, "liburcu-dev">;
}

#endif
