#include "checker/search/seed.hpp"

#include <algorithm>
#include <charconv>
#include <stdexcept>

namespace smr::detail::check {
namespace {

// Takes a number from 1 up off the front. 0 if there is none.
std::uint64_t take_number(std::string_view& text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  text.remove_prefix(static_cast<std::size_t>(end - text.begin()));
  return value;
}

std::uint64_t take_number_after(char mark, std::string_view& text) {
  if (!text.starts_with(mark)) return 0;
  text.remove_prefix(1);
  return take_number(text);
}

}  // namespace

std::uint64_t positive_number(std::string_view variable, std::string_view text) {
  std::string_view rest = text;
  if (const std::uint64_t value = take_number(rest); value != 0 && rest.empty()) return value;
  throw std::invalid_argument(std::string(variable) + " must be a whole number from 1 up, not '" +
                              std::string(text) + "'");
}

seed seed::parse(std::string_view text) {
  const bool aged = text.starts_with('a');
  std::string_view rest = text.substr(aged ? 1 : 0);
  seed found{.root = take_number(rest), .aged = aged};
  bool valid = found.root != 0;
  while (valid && !rest.empty()) {
    const branch next{take_number_after('-', rest), take_number_after('.', rest)};
    valid = next.step > (found.branches.empty() ? 0 : found.branches.back().step) && next.variant != 0;
    found.branches.push_back(next);
  }
  if (valid) return found;
  throw std::invalid_argument("SEED must be a whole number from 1 up, or as a finding gives it, not '" +
                              std::string(text) + "'");
}

std::string seed::text() const {
  std::string all = (aged ? "a" : "") + std::to_string(root);
  for (const branch& each : branches)
    all += '-' + std::to_string(each.step) + '.' + std::to_string(each.variant);
  return all;
}

}  // namespace smr::detail::check
