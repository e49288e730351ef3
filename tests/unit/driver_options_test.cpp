// The driver's parsers and options, and what it learns about the machine. The properties use fixed seeds.
#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <numeric>
#include <random>

#include "microbench/cli/options.hpp"
#include "microbench/errors.hpp"
#include "microbench/meters/memory.hpp"
#include "microbench/meters/suspension.hpp"

namespace smr::detail::bench {
namespace {

using words = std::vector<std::string>;
using numbers = std::vector<unsigned>;

numbers from_to(unsigned first, unsigned last) {
  numbers all(last - first + 1);
  std::iota(all.begin(), all.end(), first);
  return all;
}

// On a machine with four CPUs and 1 GiB free.
options options_of(const words& arguments, structure_kind kind = structure_kind::map) {
  const triple subject{.structure_name = "subject",
                       .kind = kind,
                       .bytes_per_key = 32,
                       .tunables = {{.name = "threshold", .value = 8, .most = 100}}};
  const machine host{{{0, 0, 0, 0}, {1, 0, 1, 0}, {4, 1, 0, 0}, {5, 1, 1, 0}}, 1U << 30};
  return interpret(read_command_line("driver", arguments), subject, host);
}

options options_in(const std::string& line) { return options_of(split(line, " ")); }

std::string refusal(const std::string& line, structure_kind kind = structure_kind::map) {
  try {
    options_of(split(line, " "), kind);
  } catch (const usage_error& error) {
    return error.what();
  }
  return "accepted";
}

TEST(parse, every_spelling_of_a_count_gives_its_exact_value) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 2000; ++i) {
    const std::uint64_t value = random() >> random() % 64;
    for (const std::string& text :
         {std::to_string(value), " " + format_decimal(value, 3) + "K", format_decimal(value, 6) + " m",
          format_decimal(value, 9) + "G", format_decimal(value, 7) + "e7", std::to_string(value) + "0E-1"}) {
      ASSERT_EQ(parse_count(text, 0, UINT64_MAX), value) << text;
    }
    EXPECT_THROW(parse_count(std::to_string(value) + ".5", 0, UINT64_MAX), std::invalid_argument);
    EXPECT_THROW(parse_count(std::to_string(value | 1), 0, (value | 1) - 1), std::invalid_argument);
  }
  for (const char* text : {"", "-1", "K", "1e", "e5", "1.2.3", "1,000", "0x10", "1KK", "1e99", "1e999", "nan",
                           "1e+-0", "18446744073709551616", "340282366920938463463374607431768211457"}) {
    EXPECT_THROW(parse_count(text, 0, UINT64_MAX), std::invalid_argument) << text;
  }
}

TEST(parse, sizes_are_binary_and_times_need_a_unit) {
  std::mt19937_64 random(2);
  for (int i = 0; i < 500; ++i) {
    const std::uint64_t amount = 1024 + random() % 500'000;
    const std::string digits = std::to_string(amount);
    int shift = 10;
    for (const char* letter : {"k", "M", "G", "T"}) {
      for (const char* suffix : {"", "B", "iB"})
        ASSERT_EQ(parse_size(std::string(digits).append(letter).append(suffix)), amount << shift);
      shift += 10;
    }
    ASSERT_EQ(parse_size(digits + ".5M"), (amount << 20) + (1 << 19));
    ASSERT_EQ(parse_duration(digits + "ms"), amount * million);
    ASSERT_EQ(parse_duration(format_decimal(amount, 3) + "s"), amount * million);
    EXPECT_THROW(parse_duration(digits), std::invalid_argument);
  }
  for (const char* text : {"0", "512", "4X", "-1G", "1e9T"})
    EXPECT_THROW(parse_size(text), std::invalid_argument) << text;
  for (const char* text : {"0s", "s", "169h"})
    EXPECT_THROW(parse_duration(text), std::invalid_argument) << text;
}

TEST(parse, a_list_of_cpus_survives_being_written_and_read) {
  std::mt19937_64 random(3);
  for (int i = 0; i < 1000; ++i) {
    numbers cpus{static_cast<unsigned>(random() % 600)};
    while (random() % 20 != 0) cpus.push_back(random() % 3 != 0 ? cpus.back() + 1 : random() % 600);
    std::string text = format_cpus(cpus);
    ASSERT_EQ(parse_cpus(text), cpus) << text;
    std::ranges::replace(text, ',', '.');
    ASSERT_EQ(parse_cpus(text), cpus) << text;
  }
  EXPECT_EQ(format_cpus(parse_cpus("0-3.8.12-15")), "0-3,8,12-15");
  for (const char* text : {"", "3-1", "1,,2", "1-", "-1", "1-2-3", "a", "0-4294967295", "0-65535,0", "1 2"})
    EXPECT_THROW(parse_cpus(text), std::invalid_argument) << text;
}

TEST(options, any_command_line_is_refused_or_gives_a_trial_that_can_run) {
  const words flags = split(
      "--threads --insert --delete --put --key-range --dist --prefill --prefill-threads --duration --ops "
      "--stalled --pin --free --set --max-memory --latency -nwork -nprefill -i -d -insdel -k -t -pin -rq "
      "-dist-zipf --readers --range-size --stall-for --churn --value-bytes",
      " ");
  const words values =
      split("0 1 2 5 50 100 4096 2K 1e12 0.5 -1 5s 1G 0-1 zipf:1 disjoint pool threshold=3 \xff  -", " ");
  std::mt19937_64 random(4);
  int accepted = 0;
  for (int i = 0; i < 3000; ++i) {
    words line;
    for (std::size_t left = 1 + random() % 3; left > 0; --left) {
      line.push_back(flags[random() % flags.size()]);
      if (random() % 10 != 0) line.push_back(values[random() % values.size()]);
    }
    SCOPED_TRACE(testing::PrintToString(line));
    try {
      const options chosen = options_of(line);
      ++accepted;
      EXPECT_TRUE(chosen.threads >= 1 && chosen.domain.max_threads <= thread_limit);
      EXPECT_LE(chosen.inserts + chosen.deletes + chosen.puts, all_operations);
      EXPECT_TRUE(chosen.key_range >= 1 && chosen.prefill <= chosen.key_range);
      EXPECT_LE(chosen.prefill * 32, chosen.max_memory);
      EXPECT_NE(chosen.ops.has_value(), chosen.duration_ns.has_value());
    } catch (const usage_error& error) {
      const std::string message = error.what();
      EXPECT_TRUE(std::ranges::any_of(line, [&](const std::string& word) {
        return message.starts_with(word);
      })) << message;
    }
  }
  EXPECT_GT(accepted, 200);
}

TEST(options, a_refusal_starts_with_the_option_as_it_was_spelt) {
  const std::pair<const char*, const char*> cases[] = {
      {"-insdel 60 60", "-insdel: they add up to 120%"},
      {"--insert 80 --put 21", "--insert, --put: "},
      {"--key-range --threads 2", "--key-range: needs a value"},
      {"-k -i 5", "-k: needs a value"},
      {"--threads 4097", "--threads: "},
      {"--threads 4000 --stalled 97", "--threads, --stalled: "},
      {"-pin 0-2", "-pin: CPU 2 is not among those allowed: 0-1,4-5"},
      {"-prefillsize 11 -k 10", "-prefillsize: "},
      {"-k 1G", "-k: a prefill of 500000000 keys"},
      {"--prefill 1M -k 2M --max-memory 16M", "--prefill: a prefill"},
      {"--set threshold=101", "--set: threshold: "},
      {"-rq 1", "-rq: subject has no range queries"},
      {"-rq 0 -nrq 2", "-nrq: subject has no range queries"},
      {"-i 50 -d 50 -rq 1", "-i, -d, -rq: they add up to 101%"},
      {"-rq 1 -rqsize 0", "-rqsize: "},
      {"--value-bytes 8", "--value-bytes: subject has no inline values"},
      {"--key-bytes 8", "--key-bytes: subject has no text keys"},
      {"--key-bytes 257", "--key-bytes: expected"},
      {"--node-padding 1M", "--node-padding: expected"},
      {"--value-bytes 1M", "--value-bytes: expected"},
      {"--threads 4000 --readers 97", "--threads, --readers: "},
      {"--dist disjoint --ops 90 --readers 1", "--readers, --dist: "},
      {"--stall-for 1ms", "--stall-for: needs --stalled"},
      {"--stalled 1 --stall-for 1", "--stall-for: expected"},
      {"--churn 5 --timeline x", "--timeline, --churn: "},
      {"-t 5 --ops 5", "-t, --ops: "},
      {"--dist disjoint", "--dist: "},
      {"--dist disjoint --ops 90 -k 5", "-k: "},
      {"--dist conflicting --ops 90 -i 5", "-i: "},
      {"--timeline x --timeline-events 1G", "--timeline-events: "},
  };
  for (const auto& [line, start] : cases) EXPECT_TRUE(refusal(line).starts_with(start)) << refusal(line);
}

TEST(options, a_queue_refuses_what_it_lacks) {
  EXPECT_EQ(refusal("-i 60 -d 40", structure_kind::queue), "accepted");
  EXPECT_EQ(refusal("--put 100", structure_kind::queue), "--put: subject is a queue and has no put");
  EXPECT_TRUE(refusal("-i 5 -d 5", structure_kind::stack)
                  .starts_with("-i, -d: subject is a stack and has no lookup"));
  EXPECT_EQ(refusal("--readers 1", structure_kind::queue), "--readers: subject is a queue and has no lookup");
  EXPECT_TRUE(refusal("--dist zipf:1", structure_kind::queue).starts_with("--dist: "));
}

TEST(options, the_prefill_is_the_steady_state_of_the_mix) {
  EXPECT_EQ(options_in("-k 1000").prefill, 500);
  EXPECT_EQ(options_in("-k 1000 -i 0").prefill, 500);
  EXPECT_EQ(options_in("-k 1000 -i 10 --put 20 -d 10").prefill, 750);
  EXPECT_EQ(options_in("-k 1000 -d 10").prefill, 0);
  EXPECT_EQ(options_in("--dist disjoint --ops 90000").prefill, 10000);
  EXPECT_EQ(options_of({}, structure_kind::none).prefill, 0);
}

TEST(options, setbench_flags_keep_their_meaning) {
  const options chosen = options_in(
      "-nwork 3 -nprefill 2 -insdel 0.5 1.5 -k 2000000 -t 250 -prefillsize 7 -dist-zipf 0.99 -pin 4-5.0 -rq "
      "0 "
      "-rqsize 100 -nrq 0");
  EXPECT_EQ(std::tuple(chosen.threads, chosen.prefill_threads, chosen.key_range, chosen.prefill),
            std::tuple(3U, 2U, 2'000'000U, 7U));
  EXPECT_EQ(std::tuple(chosen.inserts, chosen.deletes, chosen.theta),
            std::tuple(500'000U, 1'500'000U, 990'000U));
  EXPECT_EQ(chosen.duration_ns, 250 * million);
  EXPECT_EQ(chosen.cpus, (numbers{4, 5, 0}));
  EXPECT_EQ(chosen.format, output_format::setbench);
  EXPECT_EQ(options_in("-nprefill 0 -k 100").prefill, 0);
  EXPECT_TRUE(options_in("-nwork 2").cpus.empty());
  EXPECT_EQ(options_in("-nwork 2 --format csv").format, output_format::csv);
}

// Numbered as Linux does: the cores of each socket in turn, and then their second hardware threads.
constexpr const char* four_sockets = "pack:4 core:24 pu:2(indexes=2*96:1*2)";

TEST(placement, compact_fills_a_socket_before_the_next) {
  EXPECT_EQ(format_cpus(compact_order(locate_cpus(from_to(0, 191), four_sockets))),
            "0-23,96-119,24-47,120-143,48-71,144-167,72-95,168-191");
}

TEST(placement, scatter_takes_the_sockets_in_turn_and_hyperthreads_last) {
  const numbers order = scatter_order(locate_cpus(from_to(0, 191), four_sockets));
  ASSERT_EQ(order.size(), 192);
  for (unsigned i = 0; i < 192; ++i) EXPECT_EQ(order[i], i / 96 * 96 + i % 4 * 24 + i % 96 / 4);
}

TEST(placement, orders_keep_to_the_allowed_cpus) {
  // 98 is alone on its core, and so goes before 96, whose core also has CPU 0.
  const std::vector<cpu> cpus = locate_cpus({0, 30, 31, 96, 98}, four_sockets);
  EXPECT_EQ(compact_order(cpus), (numbers{0, 98, 96, 30, 31}));
  EXPECT_EQ(scatter_order(cpus), (numbers{0, 30, 98, 31, 96}));
}

TEST(placement, pinning_is_read_back) {
  EXPECT_FALSE(pin_this_thread(cpu_limit - 1));
  EXPECT_TRUE(pin_this_thread(allowed_cpus().back()));
  EXPECT_EQ(allowed_cpus().size(), 1);
}

TEST(placement, a_memory_policy_keeps_its_whole_name) {
  EXPECT_EQ(numa_policy_of("55d0 default file=/bin/a mapped=2"), "default");
  EXPECT_EQ(numa_policy_of("55d0 prefer:1 file=/bin/a"), "prefer");
  EXPECT_EQ(numa_policy_of("55d0 prefer (many):0-1 file=/bin/a"), "prefer (many)");
  EXPECT_EQ(numa_policy_of("55d0 weighted interleave:0-3 file=/bin/a"), "weighted interleave");
  EXPECT_EQ(numa_policy_of("55d0 bind=balancing:0 file=/bin/a"), "bind=balancing");
}

TEST(memory, huge_pages_are_those_of_the_process) {
  const std::filesystem::path file = testing::TempDir() + "smrbench-thp-" + std::to_string(getpid());
  std::ofstream(file) << "[always] madvise never\n";
  EXPECT_EQ(transparent_huge_pages(file), "always");
  if (prctl(PR_SET_THP_DISABLE, 1, 2, 0, 0) == 0) {  // Except where advised, since Linux 6.18.
    EXPECT_EQ(transparent_huge_pages(file), "madvise");
  }
  ASSERT_EQ(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
  EXPECT_EQ(transparent_huge_pages(file), "never");
  std::filesystem::remove(file);
}

TEST(suspension, time_is_lost_only_while_the_workers_do_not_run_either) {
  suspension_watch watch(4, {0, 0});
  watch.sample({5 * millisecond, 0});
  watch.sample({1005 * millisecond, 4000 * millisecond});
  EXPECT_EQ(watch.lost_ns(), 0);
  watch.sample({4005 * millisecond, 4020 * millisecond});
  EXPECT_EQ(watch.lost_ns(), 2995 * millisecond);
}

TEST(memory, what_is_free_is_the_least_that_any_limit_leaves) {
  const std::filesystem::path root = testing::TempDir() + "smrbench-cgroups-" + std::to_string(getpid());
  const auto write = [&](const std::string& name, const std::string& text) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  };
  write("proc/meminfo", "MemTotal: 900 kB\nMemAvailable: 500 kB\n");
  write("proc/self/cgroup", "0::/job/step\n");
  write("sys/fs/cgroup/job/step/memory.max", "max\n");
  EXPECT_EQ(free_bytes(root), 512'000);

  write("sys/fs/cgroup/job/memory.max", "400000\n");
  write("sys/fs/cgroup/job/memory.current", "150000\n");
  write("sys/fs/cgroup/job/memory.stat", "anon 100000\ninactive_file 30000\nactive_file 20000\n");
  EXPECT_EQ(free_bytes(root), 300'000);
  write("sys/fs/cgroup/job/step/memory.high", "200000\n");
  EXPECT_EQ(free_bytes(root), 200'000);

  write("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n");
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "90000\n");
  write("sys/fs/cgroup/memory/memory.usage_in_bytes", "10000\n");
  EXPECT_EQ(free_bytes(root), 80'000);
  std::filesystem::remove_all(root);
}

}  // namespace
}  // namespace smr::detail::bench
