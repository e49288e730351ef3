// The values of options. Each parser throws std::invalid_argument with what it expected.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace smr::detail::bench {

inline constexpr std::uint64_t million = 1'000'000;
inline constexpr unsigned cpu_limit = 65536;

struct warmup_plan {
  static constexpr std::uint64_t default_cap_ns = 20'000 * million;
  std::uint64_t ns = 0;  // if automatic, the most
  bool automatic = false;
};

// A whole number such as 200, 20K, 1.5M or 2e7, in powers of 1000.
std::uint64_t parse_count(std::string_view text, std::uint64_t least, std::uint64_t most);
// Bytes, such as 512M or 4GiB, in powers of 1024.
std::uint64_t parse_size(std::string_view text);
// Nanoseconds, from 200ms or 5s.
std::uint64_t parse_duration(std::string_view text);
// The same, or 0.
std::uint64_t parse_time(std::string_view text);
// Nanoseconds, from 280ns or 2us, or 0.
std::uint64_t parse_think_time(std::string_view text);
// A duration, 0, auto, or auto:CAP.
warmup_plan parse_warmup(std::string_view text);
// A number from 0 to `most`, in millionths.
std::uint64_t parse_millionths(std::string_view text, std::uint64_t most);
// The position of the text among the names, in any letter case.
std::size_t parse_choice(std::string_view text, std::span<const char* const> names);
// Such as 0-3,8 or 0-3.8, in the order given.
std::vector<unsigned> parse_cpus(std::string_view text);

// The inverses. format_decimal(1500, 3) is "1.5".
std::string format_decimal(std::uint64_t value, std::size_t decimals);
std::string format_warmup(const warmup_plan& plan);  // Empty for none.
std::string format_cpus(const std::vector<unsigned>& cpus);

// Without the spaces around each part.
std::vector<std::string> split(std::string_view text, std::string_view separators);
std::string lower_case(std::string_view text);

}  // namespace smr::detail::bench
