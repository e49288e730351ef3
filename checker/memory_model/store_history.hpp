// The latest stores to each atomic location, in its modification order, with what each releases. Memory holds
// the last. Under the model `cpp` an access may come before some of them, as far as coherence allows
// (Lidbury, Donaldson: "Dynamic Race Detection for C++11"; Lahav, Vafeiadis, Kang, Hur, Dreyer: "Repairing
// Sequential Consistency in C/C++11").
#pragma once

#include <cstddef>
#include <cstdint>

#include "checker/memory_model/clocks.hpp"
#include "checker/memory_model/record_pool.hpp"
#include "checker/memory_model/word_table.hpp"

namespace smr::detail::check {

// It may be used only while the clocks are tracking.
class store_history {
 public:
  // With a `depth` of 1 there is no store to be missed.
  void reset(unsigned depth);
  // The bytes have been written plainly, or freed.
  [[gnu::always_inline]] void forget(const void* address, std::size_t bytes) {
    for_each_word(address, bytes, [this](std::uintptr_t word, std::uint8_t mask) {
      if (std::uint32_t* list = words_.find(word); list != nullptr && *list != 0)
        forget_locations(list, mask);
    });
  }

 private:
  friend class word_access;

  struct reader {
    std::uint32_t next;
    stamp first_read;
  };
  struct version {
    std::uint32_t next;  // the one before it
    std::uint32_t readers;
    std::uint64_t word;
    stamp written;
    std::uint32_t first_seq_cst = UINT32_MAX;  // the number of the first such access to write or read it
    bool by_update = false;
  };
  // Accesses of different sizes to the same bytes are outside C++. Their locations become one.
  struct location {
    std::uint32_t next;
    std::uint32_t latest;
    std::uint8_t bytes;  // of the word, as a mask
  };

  void forget_locations(std::uint32_t* link, std::uint8_t bytes);
  std::uint32_t locate(std::uintptr_t word, std::uint8_t bytes);
  std::uint32_t add(const version& fresh);
  void drop_from(std::uint32_t& link);
  vector_clock released_by(std::uint32_t index);

  unsigned depth_ = 1;
  record_pool<reader> readers_;
  record_pool<version> versions_;
  record_pool<location> locations_;
  host_vector<std::uint32_t> released_;
  word_table<std::uint32_t> words_;
};

// One atomic access of up to 8 bytes, made before memory changes. The age of a store is the number of those
// that come after it.
class word_access {
 public:
  word_access(unsigned thread, const void* address, std::size_t bytes);

  // The age of the oldest store that the access may read, or write after.
  [[nodiscard]] unsigned oldest_allowed_age(order ordering) const;
  [[nodiscard]] std::uint64_t value(unsigned age) const;
  // No store may come between a read-modify-write and the store that it has read.
  [[nodiscard]] bool may_write_after(unsigned age) const;
  // The number in the store's stamp, or 0 for the initial value.
  [[nodiscard]] std::uint32_t number(unsigned age) const;

  void read(unsigned age, order ordering);
  // An update continues the release sequences of what it has read.
  void write_after(unsigned age, std::uint64_t value, order ordering, bool by_update);
  // The latest store also releases what its thread has done since.
  void extend_release(order ordering);
  // For a store that leaves a buffer.
  void land(vector_clock released);

 private:
  [[nodiscard]] std::uint32_t& link_to(unsigned age) const;
  [[nodiscard]] store_history::version& at(unsigned age) const;
  [[nodiscard]] bool is_partial() const;
  void insert(unsigned age, store_history::version fresh, vector_clock released);

  unsigned thread_;
  unsigned shift_;  // in bits
  std::uint8_t bytes_;
  std::uint32_t location_;
};

}  // namespace smr::detail::check
