// What a domain is configured with: its size, its free policy, and values for the tunables that its scheme
// and structures declare.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace smr {

// The most threads that one domain can hold at a time.
inline constexpr std::size_t thread_limit = 4096;
// The most that `settings::value_bytes` and `node_padding` can be, and `key_bytes`.
inline constexpr std::size_t value_bytes_limit = 65536;
inline constexpr std::size_t key_bytes_limit = 256;

// What becomes of a node once the scheme has declared it safe.
enum class free_policy {
  batch,      // freed at once
  amortized,  // queued, and freed a few at the start of each operation
  pool,       // kept for the next allocation of its size
  never,      // leaked, after all the work of reclaiming it
};

// What runs the transactions of a domain that has any.
enum class htm_backend {
  automatic,  // the hardware if it works, and otherwise the emulation
  rtm,        // Intel RTM
  power,      // POWER8 HTM
  emulated,   // software, whose timings say nothing about hardware
};

// Thrown by a domain that was asked for hardware transactions and cannot have them.
struct htm_unavailable : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

// A parameter that a header declares in `static constexpr std::array tunables`.
struct tunable {
  std::string_view name;
  std::uint64_t value = 0;  // the default
  std::uint64_t least = 1;
  std::uint64_t most = std::uint64_t{1} << 32;
  // Stress tests and the checker draw from `least` up to this, so that rare paths run constantly.
  std::uint64_t stress_most = 0;
  // For a batch that pays for interrupting every other thread. If not 0, the default is this much for each
  // other thread that the domain can hold: at most `value`, and `alone` with none.
  std::uint64_t per_peer = 0;
  std::string_view meaning;
  std::uint64_t alone = 128;

  [[nodiscard]] constexpr std::uint64_t default_for(std::size_t threads) const {
    if (per_peer == 0 || per_peer * (threads - 1) >= value) return value;
    return threads > 1 ? per_peer * (threads - 1) : alone;
  }
};

namespace detail {

// A tunable that is on or off, and on by default.
constexpr tunable switch_tunable(std::string_view name, std::string_view meaning) {
  return {.name = name, .value = 1, .least = 0, .most = 1, .stress_most = 1, .meaning = meaning};
}

}  // namespace detail

// Joins the tunables, or the event names, of a shared core and of one of its variants.
template <class T, std::size_t First, std::size_t Second>
constexpr auto concat(const std::array<T, First>& first, const std::array<T, Second>& second) {
  std::array<T, First + Second> both{};
  for (std::size_t i = 0; i < First; ++i) both[i] = first[i];
  for (std::size_t i = 0; i < Second; ++i) both[First + i] = second[i];
  return both;
}

// Its functions are marked as cold, like those that set up a domain, because optimizing them would slow every
// build.
class settings {
 public:
  struct entry {
    std::string name;
    std::uint64_t value;
  };

  std::size_t max_threads = 1024;
  free_policy free = free_policy::batch;
  // A domain that has transactions replaces `automatic` with its choice.
  htm_backend htm = htm_backend::automatic;
  // Added to each node that holds a value. Only a domain `with_value_bytes` takes more than 0.
  std::size_t value_bytes = 0;
  // The largest key range that a structure will be tuned for. A low one leaves skip lists fewer slots to
  // scan.
  std::uint64_t max_key_range = UINT64_MAX;
  // If not 0, keys are stored and compared as text of this length. It too takes a domain `with_value_bytes`.
  std::size_t key_bytes = 0;
  // Bytes that are added to every node and never touched. This too takes a domain `with_value_bytes`.
  std::size_t node_padding = 0;

  [[nodiscard]] bool enlarges_nodes() const {
    return value_bytes != 0 || key_bytes != 0 || node_padding != 0;
  }

  // A scheme that cannot honour a value calls this too, so that results record what really happened.
  [[gnu::cold]] void set(std::string_view name, std::uint64_t value) {
    for (entry& known : values_) {
      if (known.name == name) {
        known.value = value;
        return;
      }
    }
    values_.push_back({std::string(name), value});
  }

  [[nodiscard, gnu::cold]] std::uint64_t get(std::string_view name) const {
    const entry* found = find(name);
    if (found == nullptr) throw std::invalid_argument("unknown tunable '" + std::string(name) + "'");
    return found->value;
  }

  [[nodiscard]] std::span<const entry> values() const { return values_; }

  // A copy that holds exactly the declared tunables, with defaults filled in. Throws std::invalid_argument
  // for a value that is out of range or that nobody declared.
  [[nodiscard, gnu::cold]] settings resolved(std::span<const tunable> declared) const {
    require_range("max_threads", max_threads, 1, thread_limit);
    require_range("value_bytes", value_bytes, 0, value_bytes_limit);
    require_range("key_bytes", key_bytes, 0, key_bytes_limit);
    require_range("node_padding", node_padding, 0, value_bytes_limit);
    settings result = *this;
    result.values_.clear();
    for (const tunable& each : declared) {
      const entry* given = find(each.name);
      if (given != nullptr) require_range(each.name, given->value, each.least, each.most);
      result.set(each.name, given != nullptr ? given->value : each.default_for(max_threads));
    }
    for (const entry& given : values_) static_cast<void>(result.get(given.name));
    return result;
  }

 private:
  [[nodiscard]] const entry* find(std::string_view name) const {
    for (const entry& known : values_) {
      if (known.name == name) return &known;
    }
    return nullptr;
  }

  [[gnu::cold]] static void require_range(std::string_view name, std::uint64_t value, std::uint64_t least,
                                          std::uint64_t most) {
    if (value >= least && value <= most) return;
    throw std::invalid_argument(std::string(name) + " must be from " + std::to_string(least) + " to " +
                                std::to_string(most) + ", not " + std::to_string(value));
  }

  std::vector<entry> values_;
};

namespace detail {

template <class Header>
constexpr std::span<const tunable> tunables_of() {
  if constexpr (requires { Header::tunables; }) {
    return Header::tunables;
  } else {
    return {};
  }
}

}  // namespace detail
}  // namespace smr
