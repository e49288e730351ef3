// One thread's way into transactional memory, whichever back end the domain has chosen.
#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include "common/counters.hpp"
#include "common/fixed_string.hpp"
#include "common/htm/emulation.hpp"
#include "common/htm/hardware.hpp"
#include "common/htm/length.hpp"
#include "common/link.hpp"

namespace smr {

// The unit in which transactions conflict.
inline constexpr std::size_t conflict_line =
    std::max(detail::processor::line_bytes, detail::line_directory::line_bytes);

namespace detail {

// What the body of a transaction is given. All of its shared accesses must go through this.
template <class Access>
class transaction {
 public:
  explicit transaction(Access& access) : access_(access) {}

  std::uintptr_t read(const atomic<std::uintptr_t>& word) { return access_.load(word); }
  template <class Node>
  Node* read(const link<Node>& from) {
    return marked_ptr<Node>::from_word(read(from.word())).plain();
  }
  // A field that never changes once its node is published. The node could still be freed.
  template <std::integral T>
  T read(const T& field) {
    return access_.load_constant(field);
  }

  void write(atomic<std::uintptr_t>& word, std::uintptr_t value) { access_.store(word, value); }
  template <class Node>
  void write(link<Node>& to, std::type_identity_t<Node>* target) {
    write(to.word(), marked_ptr<Node>(target).word());
  }

  template <tx_outcome Why>
  [[noreturn]] void abort() {
    static_assert(Why >= tx_outcome::locked, "smrbench: a transaction aborts as locked, cancelled or stale.");
    access_.template abort<Why>();
  }

 private:
  Access& access_;
};

// Throws htm_unavailable if hardware was asked for and does not work.
template <class Processor>
htm_backend choose_backend(htm_backend wanted) {
  if (wanted == htm_backend::emulated) return wanted;
  if (wanted == htm_backend::automatic) {
    return why_unusable<Processor>(Processor::backend).empty() ? Processor::backend : htm_backend::emulated;
  }
  const std::string_view why_not = why_unusable<Processor>(wanted);
  if (why_not.empty()) return wanted;
  throw htm_unavailable(std::string(wanted == htm_backend::rtm ? "Intel RTM" : "POWER HTM") +
                        " cannot be used: " + std::string(why_not));
}

}  // namespace detail

template <class Context>
class split_operation;

class transaction_port {
 public:
  static constexpr auto tunables = concat(
      std::array{
          tunable{
              .name = "htm_max_steps",
              .value = 128,
              .least = detail::transaction_length::shortest,
              .most = 1 << 20,
              .stress_most = 6,
              .meaning = "the most links that one transaction of a search reads, and the first length tried"},
          tunable{.name = "htm_attempts",
                  .value = 8,
                  .stress_most = 4,
                  .meaning = "aborts of a transaction that cannot be shortened, before giving up on it"},
          tunable{.name = "htm_restarts",
                  .value = 16,
                  .least = 0,
                  .stress_most = 4,
                  .meaning = "restarts of an operation before it takes the fallback lock"},
      },
      detail::emulated_access::tunables);
  // The first seven are in the order of tx_outcome.
  static constexpr std::array events{"commits",         "aborts_conflict", "aborts_capacity",
                                     "aborts_spurious", "aborts_locked",   "aborts_cancelled",
                                     "aborts_stale",    "fallbacks",       "cancellations",
                                     "search_commits",  "search_steps"};

  class shared {
   public:
    explicit shared(settings& config) {
      config.htm = detail::choose_backend<detail::processor>(config.htm);
      if (config.htm == htm_backend::emulated)
        directory_ = std::make_unique<detail::line_directory>(config.get("htm_line_bytes"));
    }

   private:
    friend transaction_port;
    std::unique_ptr<detail::line_directory> directory_;
    alignas(cache_line) atomic<std::uintptr_t> fallback_lock_{0};
  };

  transaction_port(std::size_t id, const settings& config, shared& state)
      : directory_(config.htm == htm_backend::emulated ? state.directory_.get() : nullptr),
        fallback_lock_(state.fallback_lock_),
        attempts_(config.get("htm_attempts")),
        restarts_(config.get("htm_restarts")),
        length_(static_cast<unsigned>(config.get("htm_max_steps"))),
        emulation_(id, config, directory_) {}

  // Runs `body(tx)` as one transaction, once. An abort leaves the body at any access and undoes only what
  // went through `tx`, so the body holds nothing with a destructor, and what else it writes is void unless it
  // commits.
  template <class Body>
  tx_outcome attempt(const Body& body) {
    const tx_outcome outcome = directory_ != nullptr ? in_software(body) : in_hardware(body);
    counts_[static_cast<std::size_t>(outcome)].add(1);
    return outcome;
  }

  // How often a transaction is worth attempting.
  [[nodiscard]] std::uint64_t attempts() const { return attempts_; }

  // Returns `write()`, which changes `word` from outside any transaction and so aborts those that have used
  // its cache line. Hardware notices every store; the emulation only these.
  template <class Write>
  auto intrude(const atomic<std::uintptr_t>& word, const Write& write) {
    return directory_ != nullptr ? directory_->intrude(&word, write) : write();
  }

  template <detail::fixed_string Event>
  void count(std::size_t times = 1) {
    constexpr std::size_t index = detail::index_of_event(events, Event.view());
    std::get<index>(counts_).add(static_cast<std::int64_t>(times));
  }

  void add_to(std::span<totals::event> sums) const {
    for (std::size_t i = 0; i < sums.size(); ++i) sums[i].count += counts_[i].read();
  }

 private:
  template <class>
  friend class split_operation;

  template <class Body>
  static tx_outcome in_hardware(const Body& body) {
    if (tx_outcome failure{}; !detail::processor::begin(failure)) return failure;
    detail::hardware_access access;
    detail::transaction tx(access);
    body(tx);
    detail::processor::commit();
    return tx_outcome::committed;
  }

  template <class Body>
  tx_outcome in_software(const Body& body) {
    detail::transaction tx(emulation_);
    return emulation_.run([&] { body(tx); });
  }

  detail::line_directory* directory_;  // null on hardware
  atomic<std::uintptr_t>& fallback_lock_;
  std::uint64_t attempts_;
  std::uint64_t restarts_;
  detail::transaction_length length_;
  std::array<detail::counter, events.size()> counts_;
  detail::emulated_access emulation_;
};

}  // namespace smr
