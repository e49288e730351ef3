// What a scheme may ask of its domain. A scheme is a class template over this type, with one object per
// thread.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <type_traits>

#include "common/bag.hpp"
#include "common/counters.hpp"
#include "common/fixed_string.hpp"
#include "common/heap.hpp"
#include "common/registry.hpp"
#include "common/settings.hpp"

namespace smr {
class transaction_port;  // Defined by common/transactions.hpp, which only its users include.
}

namespace smr::detail {

template <class Context>
class seat;

// Stands in for the transaction_port in a domain that has no transactions.
struct no_transactions {
  struct shared {
    explicit shared(settings& /*config*/) {}
  };
  no_transactions(std::size_t /*id*/, const settings& /*config*/, shared& /*state*/) {}
  static void add_to(std::span<totals::event> /*sums*/) {}
};

// The scheme objects of all seats, the caller's own and vacant ones included, indexed by thread id.
template <class Seat>
class peer_range {
 public:
  struct iterator {
    const std::unique_ptr<Seat>* at;
    auto& operator*() const { return (*at)->scheme; }
    void operator++() { ++at; }
    bool operator==(const iterator&) const = default;
  };

  explicit peer_range(std::span<const std::unique_ptr<Seat>> seats) : seats_(seats) {}
  [[nodiscard]] std::size_t size() const { return seats_.size(); }
  auto& operator[](std::size_t id) const { return seats_[id]->scheme; }
  [[nodiscard]] iterator begin() const { return {seats_.data()}; }
  [[nodiscard]] iterator end() const { return {seats_.data() + seats_.size()}; }

 private:
  std::span<const std::unique_ptr<Seat>> seats_;
};

template <template <class> class Scheme, class Allocator, unsigned Slots, unsigned Reservations,
          bool Transactions = false>
class context {
 public:
  // The most that any structure of the domain uses; at least 1.
  static constexpr unsigned slots = Slots;
  static constexpr unsigned reservations = Reservations;

  context(std::size_t id, const settings& config, unsigned in_use, registry<seat<context>>& threads,
          shared_pool& pool)
      : heap_(config, config.free, pool),
        id_(id),
        slots_in_use_(in_use),
        settings_(config),
        threads_(threads) {}

  // At most `slots`. A scan can leave out the others, which these settings never use.
  [[nodiscard]] unsigned slots_in_use() const { return slots_in_use_; }
  [[nodiscard]] std::size_t id() const { return id_; }
  [[nodiscard]] auto peers() const { return peer_range<seat<context>>(threads_.seats()); }
  // Looks the name up, so read it once, in the constructor.
  [[nodiscard]] std::uint64_t tunable(std::string_view name) const { return settings_.get(name); }

  // Hands safe nodes to the free policy: one, a whole bag, or those of a bag for which `safe(node)` holds.
  void release(retired_node node) { heap_.release(node); }
  void release(bag& nodes) { heap_.release(nodes); }
  template <class Safe>
  void release_if(bag& nodes, Safe safe) {
    heap_.release_if(nodes, safe);
  }

  // Adds to one of the scheme's `events`.
  template <fixed_string Event>
  void count(std::size_t times = 1) {
    constexpr std::size_t index = index_of(Event.view());
    static_assert(index < events_of<scheme_type>().size(),
                  "smrbench: the scheme counts an event that its `events` does not list.");
    events_[index].add(static_cast<std::int64_t>(times));
    if constexpr (Event.view() == "epochs" || Event.view() == "eras") {
      if (heap_.observer() != nullptr && times != 0) [[unlikely]]
        heap_.observer()->epoch_advanced();
    }
  }

 private:
  friend class seat<context>;
  using scheme_type = Scheme<context>;
  static constexpr bool structures_run_transactions = Transactions;
  static constexpr std::size_t max_events = 16;

  static constexpr std::size_t index_of(std::string_view event) {
    constexpr auto names = events_of<scheme_type>();
    static_assert(names.size() <= max_events, "smrbench: a scheme can list at most 16 events.");
    return index_of_event(names, event);
  }

  heap<Allocator> heap_;
  std::size_t id_;
  unsigned slots_in_use_;
  const settings& settings_;
  registry<seat<context>>& threads_;
  std::array<counter, max_events> events_;
};

// One thread's share of a domain: its scheme object, and the duties that are the same under every scheme.
template <class Context>
class alignas(cache_line) seat {
  // Ahead of the scheme, whose constructor uses it.
  Context context_;
  std::uint64_t adopt_every_;
  std::uint64_t until_adoption_;

 public:
  using scheme_type = typename Context::scheme_type;
  using port_type =
      std::conditional_t<Context::structures_run_transactions || scheme_type::traits.needs_transactions,
                         transaction_port, no_transactions>;

  seat(std::size_t id, const settings& config, unsigned slots_in_use, registry<seat>& threads,
       shared_pool& pool, typename scheme_type::shared& shared, typename port_type::shared& machine)
      : context_(id, config, slots_in_use, threads, pool),
        adopt_every_(config.get("adopt_every")),
        until_adoption_(adopt_every_),
        port(id, config, machine),
        scheme(make_scheme(shared)) {}

  [[no_unique_address]] port_type port;
  scheme_type scheme;

  [[nodiscard]] std::size_t id() const { return context_.id(); }
  auto& heap() { return context_.heap_; }

  void join() {
    if constexpr (requires { scheme.join(); }) scheme.join();
  }

  void leave() {
    if constexpr (requires { scheme.leave(); }) scheme.leave();
    heap().free_backlog();
    context_.threads_.vacate(id());
  }

  void retire(retired_node node) {
    trace::retired(node.address());
    heap().count_retired();
    scheme.retire(node);
    if (--until_adoption_ == 0) [[unlikely]]
      adopt_orphans();
  }

  // Only for when no thread is left in the domain, so that everything is safe.
  void release_all() {
    scheme.drain([this](retired_node node) { heap().release(node); });
    heap().free_backlog();
  }

  void add_to(totals& sum) const {
    context_.heap_.add_to(sum);
    for (std::size_t i = 0; i < sum.events.size(); ++i) sum.events[i].count += context_.events_[i].read();
    port.add_to(sum.transactions);
  }

 private:
  scheme_type make_scheme(typename scheme_type::shared& shared) {
    if constexpr (scheme_type::traits.needs_transactions) {
      return scheme_type(context_, shared, port);
    } else {
      return scheme_type(context_, shared);
    }
  }

  // Retiring a node again is safe under every scheme: it only makes the node look more recently unlinked.
  [[gnu::noinline]] void adopt_orphans() {
    until_adoption_ = adopt_every_;
    bag orphans;
    context_.threads_.try_clean_abandoned([&](seat& vacant) {
      vacant.scheme.drain([&](retired_node node) { orphans.push(node); });
      vacant.heap().free_backlog();
    });
    orphans.drain([this](retired_node node) {
      rare_path<"adoption">();
      scheme.retire(node);
    });
  }
};

}  // namespace smr::detail
