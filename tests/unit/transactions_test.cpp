// The transaction interface. Emulated transactions of two ports can be nested on one thread, which fixes
// their interleaving exactly.
#include "common/transactions.hpp"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <thread>

namespace smr::detail {
namespace {

using word = atomic<std::uintptr_t>;

struct alignas(line_directory::line_bytes) line {
  word first{0};
  word second{0};
};

struct machine {
  explicit machine(std::initializer_list<settings::entry> limits = {}) : config(emulated(limits)) {}

  static settings emulated(std::initializer_list<settings::entry> limits) {
    settings wanted;
    wanted.htm = htm_backend::emulated;
    wanted.set("htm_spurious_every", 0);
    for (const settings::entry& each : limits) wanted.set(each.name, each.value);
    return wanted.resolved(transaction_port::tunables);
  }

  // How a transaction ends that does `body`, and then lets another commit `rival`.
  tx_outcome race(const auto& body, const auto& rival) {
    return one.attempt([&](auto& tx) {
      body(tx);
      EXPECT_EQ(two.attempt(rival), tx_outcome::committed);
    });
  }

  settings config;
  transaction_port::shared state{config};
  transaction_port one{0, config, state};
  transaction_port two{1, config, state};
};

auto reads(const word& from) {
  return [&from](auto& tx) { tx.read(from); };
}
auto writes(word& to, std::uintptr_t value = 1) {
  return [&to, value](auto& tx) { tx.write(to, value); };
}

TEST(Emulation, ConflictsAreByCacheLine) {
  machine htm;
  line shared;
  EXPECT_EQ(htm.race(reads(shared.first), reads(shared.first)), tx_outcome::committed);
  EXPECT_EQ(htm.race(reads(shared.first), writes(shared.second)), tx_outcome::conflict);
  EXPECT_EQ(htm.race(writes(shared.first), reads(shared.second)), tx_outcome::conflict);
  EXPECT_EQ(htm.race(writes(shared.first), writes(shared.second)), tx_outcome::conflict);
}

TEST(Emulation, ALongerLineWidensConflicts) {
  alignas(128) std::array<line, 3> lines;
  machine usual;
  machine power({{"htm_line_bytes", 128}});
  EXPECT_EQ(usual.race(reads(lines[0].first), writes(lines[1].first)), tx_outcome::committed);
  EXPECT_EQ(power.race(reads(lines[0].first), writes(lines[1].first)), tx_outcome::conflict);
  EXPECT_EQ(power.race(reads(lines[1].first), writes(lines[2].first)), tx_outcome::committed);
}

// There are more lines here than buckets in the directory.
TEST(Emulation, IsNotAGlobalLockAndHasNoFalseConflicts) {
  machine htm;
  std::vector<line> lines(5000);
  for (std::size_t other = 1; other < lines.size(); ++other) {
    ASSERT_EQ(htm.race(writes(lines[0].first), writes(lines[other].first)), tx_outcome::committed);
  }
}

TEST(Emulation, AStoreFromOutsideAbortsTheReadersOfItsLine) {
  machine htm;
  std::array<line, 2> lines;
  const auto store_meanwhile = [&](word& target) {
    return htm.one.attempt([&](auto& tx) {
      tx.read(lines[0].first);
      htm.two.intrude(target, [&] { target.store(1); });
    });
  };
  EXPECT_EQ(store_meanwhile(lines[0].second), tx_outcome::conflict);
  EXPECT_EQ(store_meanwhile(lines[1].first), tx_outcome::committed);
}

TEST(Emulation, WritesAreSeenOnlyByTheirTransactionUntilItCommits) {
  machine htm;
  line data;
  const auto write_twice = [&](auto& tx) {
    tx.write(data.first, 1);
    tx.write(data.first, tx.read(data.first) + 1);
    EXPECT_EQ(data.first.load(), 0);
  };
  const auto change_of_mind = [&](auto& tx) {
    write_twice(tx);
    tx.template abort<tx_outcome::stale>();
  };
  EXPECT_EQ(htm.one.attempt(change_of_mind), tx_outcome::stale);
  EXPECT_EQ(htm.one.attempt(write_twice), tx_outcome::committed);
  EXPECT_EQ(data.first.load(), 2);
}

TEST(Emulation, ADoomedTransactionNeverReadsAgain) {
  machine htm;
  line root;
  for (const bool has_read_the_node : {false, true}) {
    void* page = mmap(nullptr, sizeof(line), PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const auto& field = *static_cast<const std::uint64_t*>(page);
    volatile std::uint64_t seen = 7;
    const tx_outcome outcome = htm.one.attempt([&](auto& tx) {
      tx.read(root.first);
      if (has_read_the_node) tx.read(field);
      htm.two.attempt(writes(root.first));
      munmap(page, sizeof(line));
      seen = tx.read(field);
    });
    EXPECT_EQ(outcome, tx_outcome::conflict);
    EXPECT_EQ(+seen, 7);
  }
}

TEST(Emulation, CapacityCountsDistinctLines) {
  machine htm({{"htm_read_lines", 6}, {"htm_write_lines", 3}});
  std::array<line, 7> lines;
  const auto touch = [&](std::size_t read, std::size_t written) {
    return htm.one.attempt([&](auto& tx) {
      for (std::size_t i = 0; i < 2 * read; ++i) tx.read(lines.at(i % read).first);
      for (std::size_t i = 0; i < 2 * written; ++i) tx.write(lines.at(i % written).second, 1);
    });
  };
  EXPECT_EQ(touch(7, 0), tx_outcome::capacity);
  EXPECT_EQ(touch(0, 4), tx_outcome::capacity);
  EXPECT_EQ(touch(6, 3), tx_outcome::committed);
}

TEST(Emulation, AbortsSpuriouslyAtTheGivenRate) {
  machine htm({{"htm_spurious_every", 10}});
  const line data;
  int aborts = 0;
  for (int i = 0; i < 10000; ++i)
    aborts += htm.one.attempt(reads(data.first)) == tx_outcome::spurious ? 1 : 0;
  EXPECT_NEAR(aborts, 1000, 150);
}

TEST(Emulation, IsAtomicAndIsolatedUnderRealThreads) {
  machine htm;
  std::array<line, 2> twins;
  constexpr std::uintptr_t rounds = 20000;
  const auto increment = [&](auto& tx) {
    const std::uintptr_t value = tx.read(twins[0].first);
    EXPECT_EQ(tx.read(twins[1].first), value);  // even in a transaction that is about to abort
    for (line& each : twins) tx.write(each.first, value + 1);
  };
  const auto work = [&](transaction_port& port) {
    for (std::uintptr_t done = 0; done < rounds;)
      done += port.attempt(increment) == tx_outcome::committed ? 1 : 0;
  };
  std::thread other([&] { work(htm.two); });
  work(htm.one);
  other.join();
  EXPECT_EQ(twins[1].first.load(), 2 * rounds);
}

TEST(Length, HalvesAveragesAndDoubles) {
  transaction_length length(64);
  EXPECT_EQ(length.steps(), 64);
  length.halve();
  EXPECT_EQ(length.steps(), 32);
  length.succeeded();
  EXPECT_EQ(length.steps(), (64 + 64 + 64 + 32) / 4);
  const auto succeed_at_the_shortest = [&] {
    while (length.halve()) {
    }
    EXPECT_EQ(length.steps(), 2);
    length.succeeded();
  };
  for (int i = 0; i < 4; ++i) succeed_at_the_shortest();
  EXPECT_EQ(length.steps(), 4);
}

TEST(Length, RecoversFromTheShortestToTheLongest) {
  transaction_length length(128);
  for (int i = 0; i < 4; ++i) {
    while (length.halve()) {
    }
    length.succeeded();
  }
  for (int i = 0; i < 1000; ++i) length.succeeded();
  EXPECT_EQ(length.steps(), 128);
}

// Has RTM or not, and aborts its first `Aborts` transactions.
template <bool Advertised, int Aborts>
struct fake_processor {
  static constexpr htm_backend backend = htm_backend::rtm;
  static inline int begun = 0;

  static bool advertised() { return Advertised; }
  static bool begin(tx_outcome& /*failure*/) {
    EXPECT_TRUE(Advertised) << "an illegal instruction";
    return ++begun > Aborts;
  }
  static void commit() {}
};

template <class Processor>
std::string refusal_of(htm_backend wanted) {
  try {
    choose_backend<Processor>(wanted);
  } catch (const htm_unavailable& error) {
    return error.what();
  }
  return "";
}

TEST(Backend, IsHardwareOnlyOnceAProbeHasCommitted) {
  using working = fake_processor<true, 3>;
  using disabled = fake_processor<true, INT_MAX>;
  using absent = fake_processor<false, 0>;
  EXPECT_EQ(choose_backend<working>(htm_backend::automatic), htm_backend::rtm);
  EXPECT_EQ(choose_backend<working>(htm_backend::rtm), htm_backend::rtm);
  EXPECT_EQ(choose_backend<working>(htm_backend::emulated), htm_backend::emulated);
  EXPECT_EQ(choose_backend<disabled>(htm_backend::automatic), htm_backend::emulated);
  EXPECT_EQ(choose_backend<absent>(htm_backend::automatic), htm_backend::emulated);
  EXPECT_EQ(refusal_of<disabled>(htm_backend::rtm),
            "Intel RTM cannot be used: this processor advertises it, but aborts every transaction");
  EXPECT_EQ(refusal_of<absent>(htm_backend::rtm),
            "Intel RTM cannot be used: this processor does not offer it");
  EXPECT_EQ(refusal_of<working>(htm_backend::power),
            "POWER HTM cannot be used: this program was built for another kind of processor");
}

#if defined(__x86_64__)
TEST(Backend, DecodesTheStatusOfRtm) {
  EXPECT_EQ(processor::decode(0), tx_outcome::spurious);
  EXPECT_EQ(processor::decode(0b0110), tx_outcome::conflict);
  EXPECT_EQ(processor::decode(0b1000), tx_outcome::capacity);
  EXPECT_EQ(processor::decode(static_cast<unsigned>(tx_outcome::cancelled) << 24 | 1), tx_outcome::cancelled);
  EXPECT_EQ(processor::decode(0xff000001), tx_outcome::spurious);
}
#endif

}  // namespace
}  // namespace smr::detail
