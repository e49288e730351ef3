// The columns of a result. Every driver has the same ones, in the same order.
#pragma once

#include <string>
#include <vector>

namespace smr::detail::bench {

struct options;
struct result;
struct triple;

struct cell {
  std::string column;
  std::string text;  // empty if it was not measured
  bool numeric;
};

using row = std::vector<cell>;

// A number for a cell, as printf() would print it.
std::string printed(const char* format, double value);

row make_row(const triple& subject, const options& chosen, const result& found);

// A row as text, in each of the formats.
std::string as_csv(const row& cells);
std::string as_json(const row& cells);
// The row's cells, and then Setbench's own keys.
std::string as_setbench(const row& cells, const triple& subject, const options& chosen, const result& found);

}  // namespace smr::detail::bench
