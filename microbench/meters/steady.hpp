// Whether freeing keeps up with retiring. Both tests compare counts of nodes, and neither a rate, so a slow
// or noisy machine does not change their answers.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

namespace smr::detail::bench {

// Garbage that is over this share of what has been retired is piling up.
inline constexpr double tolerated_garbage = 0.25;

// Watches a warm-up, which starts with empty bags.
class cycle_watch {
 public:
  explicit cycle_watch(std::size_t threads = 0) : threads_(static_cast<std::int64_t>(threads)) {}

  // `retired` has to be read first, or nodes retired between the two readings would look freed.
  void add(std::int64_t retired, std::int64_t garbage) {
    retired_ = retired;
    peak_ = std::max(peak_, garbage);
    // Each thread may have counted a node as retired and not yet as garbage.
    const std::int64_t freed = retired - garbage - threads_;
    if (freed > 0 && static_cast<double>(peak_) <= tolerated_garbage * static_cast<double>(peak_ + freed))
      cycled_peak_ = peak_;
  }

  // Whether, at some moment, the nodes freed so far were three times the peak of the garbage. A higher peak
  // after that does not undo it.
  [[nodiscard]] bool has_cycled() const { return cycled_peak_.has_value(); }
  // The share of the warm-up that it took to fill the bags once.
  [[nodiscard]] double cycle_share() const {
    return retired_ > 0 ? static_cast<double>(peak_) / static_cast<double>(retired_) : 0;
  }
  // Garbage that is known to be freed again. The threads' cycles drift apart, so a later peak can be higher.
  [[nodiscard]] std::int64_t usual_garbage() const { return 2 * cycled_peak_.value_or(0); }

 private:
  std::int64_t threads_;
  std::int64_t retired_ = 0;
  std::int64_t peak_ = 0;
  std::optional<std::int64_t> cycled_peak_;
};

// Watches a timed phase, of any length, in a fixed amount of memory.
class steadiness {
 public:
  steadiness() { samples_.reserve(capacity); }

  void add(std::uint64_t at_ns, std::int64_t garbage) {
    if (offered_++ % stride_ != 0) return;
    samples_.push_back({at_ns, garbage});
    if (samples_.size() < capacity) return;
    for (std::size_t i = 0; i < capacity / 2; ++i) samples_[i] = samples_[2 * i];
    samples_.resize(capacity / 2);
    stride_ *= 2;
  }

  // Takes a vote over the second half, so that a thread which loses its CPU for a while decides nothing.
  [[nodiscard]] bool kept_up(std::uint64_t elapsed_ns, std::int64_t retired, std::int64_t last_garbage,
                             std::int64_t usual_garbage) const {
    const auto vote = [&](double share_of_phase, std::int64_t garbage) {
      const double tolerated = tolerated_garbage * share_of_phase * static_cast<double>(retired);
      return static_cast<double>(garbage - usual_garbage) <= tolerated ? 1 : -1;
    };
    int votes = vote(1, last_garbage);
    for (const auto& [at_ns, garbage] : samples_) {
      const double share = static_cast<double>(at_ns) / static_cast<double>(elapsed_ns);
      if (share >= 0.5) votes += vote(share, garbage);
    }
    return votes >= 0;
  }

 private:
  static constexpr std::size_t capacity = 1024;
  struct sample {
    std::uint64_t at_ns;
    std::int64_t garbage;
  };

  std::vector<sample> samples_;
  std::uint64_t offered_ = 0;
  std::uint64_t stride_ = 1;
};

}  // namespace smr::detail::bench
