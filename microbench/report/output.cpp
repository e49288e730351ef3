#include <nlohmann/json.hpp>

#include "microbench/report/row.hpp"

namespace smr::detail::bench {
namespace {

std::string csv_field(const cell& each) {
  std::string text = each.text;
  // A spreadsheet would take it for a formula.
  if (!each.numeric && text.find_first_of("=+-@") == 0) text.insert(0, "'");
  if (text.find_first_of(",;\"") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char letter : text) quoted.append(letter == '"' ? 2 : 1, letter);
  return quoted + '"';
}

}  // namespace

std::string as_csv(const row& cells) {
  std::string header;
  std::string values;
  for (const cell& each : cells) {
    const char end = &each == &cells.back() ? '\n' : ',';
    header += each.column + end;
    values += csv_field(each) + end;
  }
  return header + values;
}

std::string as_json(const row& cells) {
  using json = nlohmann::ordered_json;
  json object;
  for (const cell& each : cells) {
    if (each.text.empty()) {
      object[each.column] = nullptr;
    } else {
      object[each.column] = each.numeric ? json::parse(each.text) : json(each.text);
    }
  }
  return object.dump(-1, ' ', false, json::error_handler_t::replace) + '\n';
}

}  // namespace smr::detail::bench
