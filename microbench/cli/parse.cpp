#include "microbench/cli/parse.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <optional>
#include <stdexcept>

#include "microbench/meters/clock.hpp"
#include "microbench/workload/random.hpp"

namespace smr::detail::bench {
namespace {

[[noreturn]] void expected(const std::string& what, std::string_view text) {
  throw std::invalid_argument("expected " + what + ", not '" + std::string(text.substr(0, 60)) + "'");
}

std::string_view trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t")));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

template <class Integer>
std::optional<Integer> integer(std::string_view text) {
  Integer value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size() ? std::optional(value) : std::nullopt;
}

// digits x 10^exponent. A double would round seeds and large counts.
struct decimal {
  uint128 digits = 0;
  int exponent = 0;
};

std::optional<decimal> read_decimal(std::string_view text) {
  decimal number;
  if (const std::size_t e = text.find('e'); e != std::string_view::npos) {
    const bool plus = text.substr(e).starts_with("e+") && !text.substr(e).starts_with("e+-");
    const auto exponent = integer<std::int8_t>(text.substr(e + (plus ? 2 : 1)));
    if (!exponent) return std::nullopt;
    number.exponent = int{*exponent};
    text = text.substr(0, e);
  }
  const std::size_t point = text.find('.');
  if (text.find_first_of("0123456789") == std::string_view::npos || text.size() > 25) return std::nullopt;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (i == point) continue;
    if (text[i] < '0' || text[i] > '9') return std::nullopt;
    number.digits = number.digits * 10 + static_cast<unsigned>(text[i] - '0');
    if (i > point) --number.exponent;
  }
  return number;
}

struct unit {
  std::string_view name;
  std::uint64_t worth;  // below 2^42, so that 25 digits times it fit 128 bits
};

struct quantity {
  std::uint64_t value;  // rounded down
  bool exact;
};

std::optional<quantity> read_quantity(std::string_view given, const std::vector<unit>& units) {
  const std::string lower = lower_case(trimmed(given));
  const std::string_view text = lower;
  const std::size_t length = text.find_last_of("0123456789.") + 1;
  const auto found = std::ranges::find(units, trimmed(text.substr(length)), &unit::name);
  std::optional<decimal> number = read_decimal(text.substr(0, length));
  if (!number || found == units.end()) return std::nullopt;

  uint128 value = number->digits * found->worth;
  bool exact = true;
  for (; number->exponent < 0; ++number->exponent, value /= 10) exact = exact && value % 10 == 0;
  for (; number->exponent > 0 && value <= UINT64_MAX; --number->exponent) value *= 10;
  if (value > UINT64_MAX) return std::nullopt;
  return quantity{static_cast<std::uint64_t>(value), exact};
}

// Up to a week. Only 0 needs no unit.
std::optional<std::uint64_t> read_time(std::string_view text) {
  if (trimmed(text) == "0") return 0;
  const auto time = read_quantity(text, {{"ns", 1},
                                         {"us", microsecond},
                                         {"ms", millisecond},
                                         {"s", second},
                                         {"sec", second},
                                         {"min", 60 * second},
                                         {"h", 3600 * second}});
  if (!time || time->value > second * 3600 * 24 * 7) return std::nullopt;
  return time->value;
}

}  // namespace

std::uint64_t parse_count(std::string_view text, std::uint64_t least, std::uint64_t most) {
  const auto count = read_quantity(text, {{"", 1}, {"k", 1000}, {"m", million}, {"g", 1000 * million}});
  if (!count || !count->exact || count->value < least || count->value > most)
    expected("a whole number from " + std::to_string(least) + " to " + std::to_string(most), text);
  return count->value;
}

std::uint64_t parse_size(std::string_view text) {
  std::vector<unit> units{{"", 1}, {"b", 1}};
  std::uint64_t worth = 1;
  for (const std::string_view name : {"kib", "mib", "gib", "tib"}) {
    worth *= 1024;
    units.insert(units.end(), {{name, worth}, {name.substr(0, 1), worth}});
  }
  units.insert(units.end(), {{"kb", worth >> 30}, {"mb", worth >> 20}, {"gb", worth >> 10}, {"tb", worth}});
  const auto size = read_quantity(text, units);
  if (!size || size->value < 1U << 20 || size->value > INT64_MAX)
    expected("a size of 1M or more, such as 512M or 4G", text);
  return size->value;
}

std::uint64_t parse_duration(std::string_view text) {
  const std::optional<std::uint64_t> ns = read_time(text);
  if (ns.value_or(0) == 0) expected("a time above zero and up to a week, such as 200ms or 5s", text);
  return *ns;
}

std::uint64_t parse_time(std::string_view text) {
  const std::optional<std::uint64_t> ns = read_time(text);
  if (!ns) expected("a time from 0 to a week, such as 10ms", text);
  return *ns;
}

std::uint64_t parse_think_time(std::string_view text) {
  const std::optional<std::uint64_t> ns = read_time(text);
  if (!ns || *ns > second) expected("a time from 0 to a second, such as 280ns or 2us", text);
  return *ns;
}

warmup_plan parse_warmup(std::string_view text) {
  const std::vector<std::string> parts = split(text, ":");
  const bool automatic = lower_case(parts[0]) == "auto";
  if (automatic && parts.size() == 1) return {warmup_plan::default_cap_ns, true};
  const std::optional<std::uint64_t> ns = read_time(automatic && parts.size() == 2 ? parts[1] : text);
  if (!ns || (automatic && *ns == 0))
    expected("a time such as 2s, or auto, or auto:CAP such as auto:1min", text);
  return {*ns, automatic};
}

std::string format_warmup(const warmup_plan& plan) {
  if (plan.ns == 0) return "";
  if (plan.automatic && plan.ns == warmup_plan::default_cap_ns) return "auto";
  return (plan.automatic ? "auto:" : "") + format_decimal(plan.ns, 6) + "ms";
}

std::uint64_t parse_millionths(std::string_view text, std::uint64_t most) {
  const auto number = read_quantity(text, {{"", million}});
  if (!number || number->value > most * million) expected("a number from 0 to " + std::to_string(most), text);
  return number->value;
}

std::size_t parse_choice(std::string_view text, std::span<const char* const> names) {
  const auto found = std::ranges::find(names, lower_case(trimmed(text)));
  if (found != names.end()) return static_cast<std::size_t>(found - names.begin());
  std::string list;
  for (const char* name : names) list.append(list.empty() ? "one of " : ", ").append(name);
  expected(list, text);
}

std::vector<unsigned> parse_cpus(std::string_view text) {
  std::vector<unsigned> cpus;
  for (const std::string& part : split(text, ",.")) {
    const std::vector<std::string> ends = split(part, "-");
    const auto first = integer<unsigned>(ends.front());
    const auto last = integer<unsigned>(ends.back());
    if (ends.size() > 2 || !first || !last || *first > *last) expected("a list of CPUs such as 0-3,8", text);
    if (*last >= cpu_limit || cpus.size() + (*last - *first) >= cpu_limit)
      expected("at most " + std::to_string(cpu_limit) + " CPUs, numbered below that", text);
    for (unsigned cpu = *first; cpu <= *last; ++cpu) cpus.push_back(cpu);
  }
  return cpus;
}

std::string format_decimal(std::uint64_t value, std::size_t decimals) {
  std::string text = std::to_string(value);
  if (text.size() <= decimals) text.insert(0, decimals + 1 - text.size(), '0');
  text.insert(text.size() - decimals, ".");
  text.erase(text.find_last_not_of('0') + 1);
  if (text.back() == '.') text.pop_back();
  return text;
}

std::string format_cpus(const std::vector<unsigned>& cpus) {
  std::string text;
  for (std::size_t first = 0, last = 0; first < cpus.size(); first = ++last) {
    while (last + 1 < cpus.size() && cpus[last + 1] == cpus[last] + 1) ++last;
    text += (first == 0 ? "" : ",") + std::to_string(cpus[first]);
    if (last != first) text += "-" + std::to_string(cpus[last]);
  }
  return text;
}

std::vector<std::string> split(std::string_view text, std::string_view separators) {
  std::vector<std::string> parts;
  for (;;) {
    const std::size_t end = text.find_first_of(separators);
    parts.emplace_back(trimmed(text.substr(0, end)));
    if (end == std::string_view::npos) return parts;
    text.remove_prefix(end + 1);
  }
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  return lower;
}

}  // namespace smr::detail::bench
