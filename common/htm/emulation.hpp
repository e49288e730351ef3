// Best-effort transactions in software, for processors that have none, the checker and the sanitizers.
//
// A directory records which transactions have read or written each cache line. As in hardware, the later of
// two conflicting accesses wins at once and dooms the other transaction, and writes stay in a buffer until
// the commit. Transactions that share no line never abort each other.
//
// Each transaction has a guard, a lock that it holds for one load or for its write-back, and that a
// conflicting thread takes to doom it. So whoever has doomed a transaction knows that it has either committed
// in full or will never touch shared memory again, and may free what it was reading. The holder of a guard
// waits for nothing.
#pragma once

#include <algorithm>
#include <array>
#include <csetjmp>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "common/htm/outcome.hpp"
#include "common/settings.hpp"
#include "common/splitmix.hpp"
#include "common/sync.hpp"
#include "common/try_allocating.hpp"

namespace smr::detail {

// What other threads see of an emulated transaction.
struct alignas(cache_line) tx_status {
  spin_lock guard;
  atomic<bool> doomed{false};

  void doom() {
    const locked hold(guard);
    doomed.store(true, relaxed);
  }
};

class line_directory {
 public:
  using line = std::uintptr_t;
  static constexpr std::size_t line_bytes = 64;  // Unless the tunable `htm_line_bytes` gives more.

  explicit line_directory(std::size_t bytes_of_line) : bytes_of_line_(bytes_of_line) {}

  [[nodiscard]] line line_of(const void* address) const {
    return reinterpret_cast<std::uintptr_t>(address) / bytes_of_line_;
  }

  // What a transaction has done to a line. Each includes those before it.
  enum class use { none, read, write };

  // Dooms the transactions that conflict with this use, and returns the owner's use of the line so far, or
  // nothing for want of memory.
  std::optional<use> claim(line wanted, use how, tx_status& owner) {
    bucket& home = bucket_of(wanted);
    const locked hold(home.latch);
    home.doom_conflicting(wanted, how, &owner);
    const auto own = home.find(wanted, owner);
    if (own != home.entries.end()) return std::exchange(own->how, std::max(own->how, how));
    if (!try_allocating([&] { home.entries.push_back({wanted, &owner, how}); })) return std::nullopt;
    return use::none;
  }

  void release_line(line held, const tx_status& owner) {
    bucket& home = bucket_of(held);
    const locked hold(home.latch);
    home.entries.erase(home.find(held, owner));
  }

  // Returns `write()`, a store from outside any transaction, once nobody who has used its line can go on.
  template <class Write>
  auto intrude(const void* address, const Write& write) {
    bucket& home = bucket_of(line_of(address));
    const locked hold(home.latch);
    home.doom_conflicting(line_of(address), use::write, nullptr);
    return write();
  }

 private:
  struct entry {
    line where;
    tx_status* owner;
    use how;
  };

  // Lines that share a bucket share its latch, but do not conflict.
  struct bucket {
    spin_lock latch;
    std::vector<entry> entries;

    std::vector<entry>::iterator find(line where, const tx_status& owner) {
      return std::find_if(entries.begin(), entries.end(),
                          [&](const entry& each) { return each.where == where && each.owner == &owner; });
    }
    void doom_conflicting(line where, use how, const tx_status* self) {
      for (const entry& each : entries) {
        const bool conflicts = each.where == where && (how == use::write || each.how == use::write);
        if (conflicts && each.owner != self) each.owner->doom();
      }
    }
  };

  bucket& bucket_of(line where) { return buckets_[where % buckets_.size()]; }

  std::size_t bytes_of_line_;
  // One under the checker: who waits for whom must not depend on addresses, or a seed would not replay.
  std::array<bucket, trace::enabled ? 1 : 1021> buckets_;
};

// One thread's transactions, one after another.
class emulated_access {
  using use = line_directory::use;

 public:
  // The capacities are those that the HTM Epochs paper gives for Haswell.
  static constexpr std::array tunables{
      tunable{.name = "htm_read_lines",
              .value = 65536,
              .least = 4,
              .stress_most = 24,
              .meaning = "emulated: the most cache lines that a transaction can read or write"},
      tunable{.name = "htm_write_lines",
              .value = 352,
              .least = 2,
              .stress_most = 16,
              .meaning = "emulated: the most cache lines that a transaction can write"},
      tunable{.name = "htm_line_bytes",
              .value = line_directory::line_bytes,
              .least = line_directory::line_bytes,
              .most = 256,
              .meaning = "emulated: the size of a cache line, for conflicts and for the capacities"},
      tunable{.name = "htm_spurious_every",
              .value = 100000,
              .least = 0,
              .stress_most = 200,
              .meaning = "emulated: one access in this many aborts for no reason; 0 for none"},
  };

  // `directory` is null if the emulation is not in use.
  emulated_access(std::size_t id, const settings& config, line_directory* directory)
      : directory_(directory),
        read_capacity_(config.get("htm_read_lines")),
        write_capacity_(config.get("htm_write_lines")),
        spurious_every_(config.get("htm_spurious_every")),
        random_(id) {}

  // An abort leaves `body` by a jump. Not inlined, so that the jump disturbs no caller's variables.
  template <class Body>
  [[gnu::noinline]] tx_outcome run(const Body& body) {
    if (sigsetjmp(checkpoint_, 0) == 0) {
      try {
        body();
      } catch (...) {
        clear();
        throw;
      }
      outcome_ = commit() ? tx_outcome::committed : tx_outcome::conflict;
    }
    clear();
    return outcome_;
  }

  std::uintptr_t load(const atomic<std::uintptr_t>& word) {
    if (const buffered* own = find_write(word)) return own->value;
    return guarded_load(&word, [&] { return word.load(acquire); });
  }

  // Volatile, or the compiler may take the reference for safe, and load before the check for doom.
  template <class T>
  T load_constant(const T& field) {
    const volatile T* place = &field;
    return guarded_load(&field, [&]() -> T { return *place; });
  }

  void store(atomic<std::uintptr_t>& word, std::uintptr_t value) {
    touch(&word, use::write);
    if (buffered* own = find_write(word)) {
      own->value = value;
    } else if (!try_allocating([&] { writes_.push_back({&word, value}); })) {
      abort<tx_outcome::capacity>();
    }
  }

  template <tx_outcome Why>
  [[noreturn]] void abort() {
    outcome_ = Why;
    siglongjmp(checkpoint_, 1);
  }

 private:
  struct buffered {
    atomic<std::uintptr_t>* word;
    std::uintptr_t value;
  };

  buffered* find_write(const atomic<std::uintptr_t>& word) {
    for (buffered& each : writes_) {
      if (each.word == &word) return &each;
    }
    return nullptr;
  }

  template <class Load>
  auto guarded_load(const void* address, const Load& load_it) -> decltype(load_it()) {
    touch(address, use::read);
    {
      const locked hold(status_.guard);
      if (!status_.doomed.load(relaxed)) return load_it();
    }
    rare_path<"doomed before a read">();
    abort<tx_outcome::conflict>();
  }

  // Adds a line to the footprint, without touching the memory itself.
  void touch(const void* address, use how) {
    if (spurious_every_ != 0 && random_() % spurious_every_ == 0) abort<tx_outcome::spurious>();
    const line_directory::line line = directory_->line_of(address);
    if (how == use::read && !lines_.empty() && lines_.back() == line) return;
    // A transaction that is doomed already must not abort others.
    if (status_.doomed.load(relaxed)) abort<tx_outcome::conflict>();
    const std::optional<use> before = directory_->claim(line, how, status_);
    // Running out of memory counts as a capacity abort, and the fallback path needs no memory.
    if (!before) abort<tx_outcome::capacity>();
    if (before == use::none && !try_allocating([&] { lines_.push_back(line); })) {
      directory_->release_line(line, status_);
      abort<tx_outcome::capacity>();
    }
    if (how == use::write && before != use::write) ++lines_written_;
    if (lines_.size() > read_capacity_ || lines_written_ > write_capacity_) abort<tx_outcome::capacity>();
  }

  bool commit() {
    const locked hold(status_.guard);
    if (status_.doomed.load(relaxed)) return false;
    for (const buffered& each : writes_) each.word->store(each.value, release);
    return true;
  }

  void clear() {
    for (const line_directory::line line : lines_) directory_->release_line(line, status_);
    // This is safe only now, because other threads find a transaction through its lines, and doom it under
    // their latch.
    status_.doomed.store(false, relaxed);
    lines_.clear();
    writes_.clear();
    lines_written_ = 0;
  }

  tx_status status_;
  line_directory* directory_;
  std::size_t read_capacity_;
  std::size_t write_capacity_;
  std::uint64_t spurious_every_;
  splitmix random_;
  std::vector<line_directory::line> lines_;
  std::size_t lines_written_ = 0;
  std::vector<buffered> writes_;
  tx_outcome outcome_ = tx_outcome::committed;
  sigjmp_buf checkpoint_{};
};

}  // namespace smr::detail
