// Xenium's Harris-Michael list and hash map, under its hazard pointers and its epoch schemes. The schemes
// have the library's default settings.
#pragma once

#include <cassert>  // Xenium uses assert() and does not include it.
#include <memory>
#include <optional>
#include <stdexcept>
#include <type_traits>
#include <xenium/harris_michael_hash_map.hpp>
#include <xenium/harris_michael_list_based_set.hpp>
#include <xenium/reclamation/generic_epoch_based.hpp>
#include <xenium/reclamation/hazard_pointer.hpp>
#include <xenium/reclamation/quiescent_state_based.hpp>

#include "common/structure.hpp"

namespace smr::detail::peers {
namespace of_xenium {

namespace policy = xenium::policy;

using hp = xenium::reclamation::hazard_pointer<>;
using ebr = xenium::reclamation::epoch_based<>;
using nebr = xenium::reclamation::new_epoch_based<>;
using debra = xenium::reclamation::debra<>;
using qsbr = xenium::reclamation::quiescent_state_based;

// The library's list is a set, so its element is a key with its value.
struct element {
  element(key_type key, value_type value = 0) : first(key), second(value) {}
  bool operator<(const element& other) const { return first < other.first; }

  key_type first;
  value_type second;
};

// The library fixes the number of buckets at compile time. This uses as many of them as our hash map has, and
// puts each key into the same one.
struct our_buckets {
  static constexpr std::size_t most = std::size_t{1} << 20;
  static inline std::size_t used = most;

  std::size_t operator()(std::size_t key, std::size_t /*all*/) const {
    const std::uint64_t hash = key * 0x9e3779b97f4a7c15;
    return static_cast<std::size_t>(__extension__ static_cast<unsigned __int128>(hash) * used >> 64);
  }
};

template <class Scheme>
using hm_list = xenium::harris_michael_list_based_set<element, policy::reclaimer<Scheme>>;
template <class Scheme>
using hash_map =
    xenium::harris_michael_hash_map<key_type, value_type, policy::reclaimer<Scheme>,
                                    policy::buckets<our_buckets::most>, policy::map_to_bucket<our_buckets>>;

// Each operation is one region, as ours are, so an epoch scheme announces itself once for it.
template <template <class> class Container, class Scheme>
class adapter {
  using region = typename Scheme::region_guard;

 public:
  struct thread {
    explicit thread(adapter& /*map*/) {}
  };

  adapter(key_type key_range, std::size_t /*threads*/) {
    our_buckets::used = key_range / 2 + 1;
    if (std::is_same_v<Container<Scheme>, hash_map<Scheme>> && our_buckets::used > our_buckets::most)
      throw std::runtime_error("xenium's hash map is compiled for a key range of up to 2M");
  }

  std::optional<value_type> find(thread& /*self*/, key_type key) {
    [[maybe_unused]] const region guard;
    const auto found = map_->find(key);
    return found != map_->end() ? std::optional(found->second) : std::nullopt;
  }
  bool insert(thread& /*self*/, key_type key, value_type value) {
    [[maybe_unused]] const region guard;
    return map_->emplace(key, value);
  }
  bool erase(thread& /*self*/, key_type key) {
    [[maybe_unused]] const region guard;
    return map_->erase(key);
  }

  inspection inspect() {
    inspection found;
    for (const auto& item : *map_) found.add(item.first);
    return found;
  }

 private:
  std::unique_ptr<Container<Scheme>> map_ = std::make_unique<Container<Scheme>>();
};

using chosen = adapter<SMR_DS, SMR_RECLAIMER>;

}  // namespace of_xenium

using xenium_map = of_xenium::chosen;

}  // namespace smr::detail::peers
