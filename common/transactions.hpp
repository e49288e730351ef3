// Operations that are split into several transactions (Pirkelbauer, Wilson, Ahmed, Milewicz: "Memory
// Management for Concurrent Data Structures on Hardware Transactional Memory", sections 2.3 and 3.1).
//
// Inside a transaction a node cannot go away: unlinking it aborts whoever has reached it. So a scheme has
// only to look after the anchors, the pointers that one transaction leaves for the next.
#pragma once

#include <algorithm>
#include <array>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>

#include "common/htm/port.hpp"
#include "common/operation.hpp"

namespace smr {
namespace detail {

// The accesses of the thread that holds the fallback lock, and so has the structure to itself.
struct exclusive_access : hardware_access {
  // Nothing can change under the lock, so there is nothing to abort for.
  template <tx_outcome Why>
  [[noreturn]] static void abort() {
    __builtin_trap();
  }
};

// A base class, so that it outlives the end of the operation, until which others may be reading it.
template <unsigned Slots>
struct alignas(cache_line) anchor_frame {
  std::array<atomic<std::uintptr_t>, Slots> anchors_{};
};

}  // namespace detail

// The scope of one operation, in place of Domain::operation: `split_operation op(self, *this, slots)`.
template <class Context>
class split_operation : detail::anchor_frame<Context::slots>, detail::operation<Context> {
  using operation = detail::operation<Context>;
  using detail::anchor_frame<Context::slots>::anchors_;
  template <class Body, class... More>
  using result_of = std::invoke_result_t<Body, detail::transaction<detail::exclusive_access>&, More...>;

 public:
  template <class Structure>
  split_operation(detail::thread<Context>& self, const Structure& on, unsigned slots)
      : operation(self, on, slots), slots_(slots) {}

  using operation::create;
  using operation::discard;
  using operation::retire;

  // Calls `from_the_root()` until it returns a value, with all anchors dropped in between. The last resort is
  // a call under the fallback lock, where it meets only linked nodes, and no transaction fails.
  template <class Attempt>
  auto run(const Attempt& from_the_root) {
    for (std::uint64_t restarts = 0;; ++restarts) {
      if (const auto result = from_the_root()) return *result;
      rare_path<"split operation restarts">();
      drop_anchors();
      if (out_of_attempts_ || restarts == port().restarts_) break;
    }
    const fallback_guard alone(*this);
    return from_the_root().value();
  }

  // Returns `body(tx)` from the first attempt that commits, or nothing if the operation has to start again.
  template <class Body>
  std::optional<result_of<Body>> transact(const Body& body) {
    return retry<result_of<Body>>(body, [](std::uint64_t /*failures*/) { return false; });
  }

  // transact() for one stretch of a search. `body(tx, limit)` reads at most `limit` links, and says how many
  // in the member `steps` of its result.
  template <class Body>
  std::optional<result_of<Body, unsigned>> search(const Body& body) {
    detail::transaction_length& length = port().length_;
    unsigned limit = next_limit();
    const auto shorten = [&](std::uint64_t failures) {
      if (failures < 2 || !length.halve()) return false;
      rare_path<"transaction halved">();
      limit = std::min(limit, length.steps());
      return true;
    };
    const auto result = retry<result_of<Body, unsigned>>([&](auto& tx) { return body(tx, limit); }, shorten);
    if (result && !exclusive_) {
      length.succeeded();
      port().template count<"search_commits">();
      port().template count<"search_steps">(result->steps);
    }
    return result;
  }

  // Makes an anchor of a node that this transaction has reached. If the slot is in use, this transaction must
  // have seen that its old node is still linked.
  template <class Transaction>
  void hold(Transaction& tx, unsigned slot, const void* node) {
    tx.write(anchors_[slot], reinterpret_cast<std::uintptr_t>(node));
    changed_from_ = std::min(changed_from_, slot);
    changed_to_ = std::max(changed_to_, slot + 1);
  }

  // Ends a transaction whose anchors will be needed: has the scheme protect them.
  template <class Transaction>
  void secure(Transaction& tx) {
    if constexpr (requires { scheme().secure(tx, anchors_.data(), 0U, 0U); }) {
      if (!exclusive_ && changed_from_ < changed_to_)
        scheme().secure(tx, anchors_.data(), changed_from_, changed_to_);
    }
  }

  // operation::value_of() in a transaction. `size()` reads the node's size there.
  template <class Transaction, class Node>
  std::uint64_t value_of(Transaction& tx, const Node* node, const auto& size) {
    return detail::verified(this->own_seat().heap(), node, tx.read(node->value), size,
                            [&tx](const std::uint64_t& field) { return tx.read(field); });
  }

  // Null for a slot not yet used. The node may be followed only inside a transaction, and may have been
  // unlinked.
  template <class Node>
  [[nodiscard]] Node* anchor(unsigned slot) const {
    return reinterpret_cast<Node*>(anchors_[slot].load(relaxed));
  }

 private:
  class fallback_guard {
   public:
    explicit fallback_guard(split_operation& op) : op_(op) {
      rare_path<"fallback lock">();
      atomic<std::uintptr_t>& lock = op_.port().fallback_lock_;
      do {
        op_.await_fallback_lock();
      } while (op_.port().intrude(lock, [&] { return lock.exchange(1, seq_cst); }) != 0);
      op_.exclusive_ = true;
      op_.port().template count<"fallbacks">();
    }
    fallback_guard(const fallback_guard&) = delete;
    fallback_guard& operator=(const fallback_guard&) = delete;
    ~fallback_guard() {
      op_.exclusive_ = false;
      op_.port().fallback_lock_.store(0, release);
    }

   private:
    split_operation& op_;
  };

  auto& scheme() { return this->own_seat().scheme; }
  transaction_port& port() { return this->own_seat().port; }

  // `shorten(failures)` says whether it has made the transaction smaller, which earns it new attempts.
  template <class Result, class Body, class Shorten>
  std::optional<Result> retry(const Body& body, const Shorten& shorten) {
    if (exclusive_) [[unlikely]] {
      detail::exclusive_access access;
      detail::transaction tx(access);
      return body(tx);
    }
    for (std::uint64_t failures = 0; failures < port().attempts();) {
      Result result{};
      const tx_outcome outcome = attempt([&](auto& tx) { result = body(tx); });
      if (outcome == tx_outcome::committed) return result;
      if (outcome == tx_outcome::cancelled || outcome == tx_outcome::stale) return std::nullopt;
      // Meeting the lock is not a failure, or one fallback would drag all threads after it.
      if (outcome != tx_outcome::locked && shorten(++failures)) failures = 0;
    }
    out_of_attempts_ = true;
    return std::nullopt;
  }

  template <class Body>
  tx_outcome attempt(const Body& body) {
    await_fallback_lock();
    changed_from_ = slots_;
    changed_to_ = 0;
    return port().attempt([&](auto& tx) {
      // With the lock in its footprint, the transaction is aborted by whoever takes it.
      if (tx.read(port().fallback_lock_) != 0) tx.template abort<tx_outcome::locked>();
      if constexpr (requires { scheme().validate(tx); }) scheme().validate(tx);
      body(tx);
    });
  }

  void await_fallback_lock() {
    for (backoff pause; port().fallback_lock_.load(acquire) != 0;) pause.wait();
  }

  unsigned next_limit() {
    if (exclusive_) return UINT_MAX;
    const unsigned steps = port().length_.steps();
    if constexpr (requires { scheme().first_length(steps); }) {
      if (std::exchange(at_root_, false)) return scheme().first_length(steps);
    }
    return steps;
  }

  // To the scheme a restart is a new operation, which is what a cancelled thread needs.
  void drop_anchors() {
    this->own_seat().end_op(slots_);
    for (unsigned slot = 0; slot < slots_; ++slot) anchors_[slot].store(0, relaxed);
    at_root_ = true;
    scheme().begin_op();
  }

  unsigned slots_;
  unsigned changed_from_ = 0;  // the slots that the current transaction has written
  unsigned changed_to_ = 0;
  bool at_root_ = true;
  bool out_of_attempts_ = false;  // a transaction has used up its attempts
  bool exclusive_ = false;
};

}  // namespace smr
