#include "checker/report/wording.hpp"

#include <algorithm>
#include <array>
#include <map>

namespace smr::detail::check {
namespace {

using table = std::vector<std::vector<std::string>>;

void print(std::ostream& out, const table& rows) {
  std::vector<std::size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const auto& row : rows) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i)
      line += "  " + row[i] + std::string(widths[i] - row[i].size(), ' ');
    out << line.substr(0, line.find_last_not_of(' ') + 1) << '\n';
  }
}

std::string name_of(structure_kind kind, const request& asked) {
  const std::string prefix = asked.structure == 0 ? "" : "second.";
  if (is_sequence(kind))
    return prefix + (asked.what == action::erase ? "pop()" : text("push(", asked.value, ")"));
  if (asked.is_range()) return text(prefix, "range(", asked.low, ", ", asked.high, ")");
  constexpr std::array names{"insert(", "put(", "erase(", "find("};
  const bool stores = asked.what == action::insert || asked.what == action::put;
  return text(prefix, names[static_cast<std::size_t>(asked.what)], asked.key,
              stores ? text(", ", asked.value) : "", ")");
}

std::string name_of(structure_kind kind, const task& doing) {
  constexpr std::array names{"", "join", "leave", "stall", "updates", "set-up", "teardown"};
  if (doing.kind != task_kind::operate) return names[static_cast<std::size_t>(doing.kind)];
  return name_of(kind, static_cast<const request&>(doing));
}

std::string result_of(structure_kind kind, const call& made) {
  if (is_sequence(kind) && made.what == action::insert) return "";
  if (made.is_range()) return text(made.result ? text(*made.result) : "nothing", " for ", made.key);
  if (is_sequence(kind) || made.what == action::find) return made.result ? text(*made.result) : "nothing";
  return made.result ? "true" : "false";
}

std::string entries_of(const task_result& query) {
  constexpr std::size_t most_shown = 12;
  std::string list;
  for (std::size_t i = 0; i < std::min(query.entries.size(), most_shown); ++i)
    list += text(i == 0 ? "" : ", ", query.entries[i].key, ": ", query.entries[i].value);
  return text("{", list, query.entries.size() > most_shown ? ", ...}" : "}");
}

std::string value_of(std::uint64_t value, std::uint32_t target) {
  constexpr std::uint64_t small = 1 << 20;
  const std::uint64_t low_bits = value % 8;
  if (target != 0)
    return text("node ", target,
                low_bits == 0   ? ""
                : low_bits == 1 ? " (marked)"
                                : text(" (low bits ", low_bits, ")"));
  if (value < small) return text(value);
  return -value < small ? text("-", -value) : text("0x", std::hex, value);
}

class narrator {
 public:
  narrator(structure_kind kind, const outcome& result, word_numbers& words)
      : kind_(kind), result_(result), words_(words) {}

  std::string words_for(const event& it) {
    const std::string node = it.node != 0 ? text("node ", it.node) : "null";
    const std::string value = value_of(it.value, it.target);
    if (it.races && it.what == event_kind::loaded) return "loads from " + place_of(it);
    if (it.races && it.what == event_kind::stored) return "stores to " + place_of(it);
    switch (it.what) {
      case event_kind::loaded:
        if (is_last_before_finding(it)) return "loads " + place_of(it);
        return "loads " + value + " from " + place_of(it) + weakness_of(it);
      case event_kind::stored:
        if (is_last_before_finding(it)) return "stores to " + place_of(it);
        return "stores " + value + " to " + place_of(it) + weakness_of(it);
      case event_kind::buffered:
        return "stores " + value + " to " + place_of(it) +
               (stays_in_buffer(it) ? ", but only to its buffer" : "");
      case event_kind::drained:
        return "has its store of " + value + " reach " + place_of(it);
      case event_kind::updated:
        if (is_last_before_finding(it)) return "updates " + place_of(it);
        return "changes " + place_of(it) + " from " + value_of(it.source.replaced, it.replaced_target) +
               " to " + value + weakness_of(it);
      case event_kind::failed_cas:
        return "fails a CAS, finding " + value + " in " + place_of(it) + weakness_of(it);
      case event_kind::failed_spuriously:
        return "fails a weak CAS on " + place_of(it) + " for no reason";
      case event_kind::read_field:
        return "reads " + (it.has_plain_value ? value + " from " : "") + place_of(it);
      case event_kind::wrote_field:
        return "writes " + place_of(it);
      case event_kind::signalled:
        return text("signals thread ", it.value);
      case event_kind::created:
        return "allocates " + node + earlier_node_at(it);
      case event_kind::protected_in:
        return text("protects ", node, " in slot ", it.value);
      case event_kind::reserved:
        return "reserves " + node;
      case event_kind::retired:
        return "retires " + node;
      case event_kind::released:
        return "frees " + (it.node != 0 ? node : place_of(it));
      case event_kind::discarded:
        return "discards " + node;
      case event_kind::reached:
        return text("takes the rare path \"", static_cast<const char*>(it.address), "\"");
      case event_kind::ended:
        return end_of(*task_of(it));
      default:
        return fixed_words.at(it.what);
    }
  }

 private:
  static inline const std::map<event_kind, const char*> fixed_words{
      {event_kind::fenced, "fences"},
      {event_kind::membarrier, "calls membarrier"},
      {event_kind::waited, "waits"},
      {event_kind::took_signal, "takes a signal"},
      {event_kind::left_section, "has its section abandoned"},
      {event_kind::restarted, "jumps back to its checkpoint"},
      {event_kind::preempted, "is preempted"},
      {event_kind::began_restartable, "begins a read phase"},
      {event_kind::ended_restartable, "ends its read phase"},
      {event_kind::began, "begins"},
      {event_kind::failed, "is here"}};

  // Memory outside nodes is named by letters, in the order in which the tables come to it.
  std::string place_of(const event& it) {
    if (it.node != 0) return text("byte ", it.offset, " of node ", it.node);
    const std::size_t number = words_.try_emplace(it.address, words_.size()).first->second;
    return text("word ", static_cast<char>('A' + number % 26), number < 26 ? "" : text(number / 26));
  }

  // Such an access was refused, and so has no value.
  [[nodiscard]] bool is_last_before_finding(const event& it) const {
    return result_.finding && result_.finding->kind == fault::use_after_free && &it + 1 != journal_end() &&
           (&it)[1].what == event_kind::failed;
  }

  static std::string weakness_of(const event& it) {
    if (it.source.missed == 0) return "";
    return it.source.written != 0 ? " (early)" : " (stale)";
  }

  // That is, while some other thread reads memory.
  static bool stays_in_buffer(const event& store) {
    return first_in(&store, arrival_of(store), [&store](const event& it) {
             return it.thread != store.thread && is_atomic_read(it);
           }) != nullptr;
  }

  static std::string earlier_node_at(const event& birth) {
    const event* death = last_in(journal_begin(), &birth, [&birth](const event& it) {
      return it.address == birth.address && is_any(it, {event_kind::released, event_kind::discarded});
    });
    return death != nullptr ? text(" where node ", death->node, " was") : "";
  }

  [[nodiscard]] std::string end_of(const task& done) const {
    if (done.kind == task_kind::join) return "has joined";
    if (done.kind == task_kind::leave) return "has left";
    const auto found = std::ranges::find(result_.results, &done, &task_result::of);
    if (found == result_.results.end()) return "ends";
    const std::string returned =
        done.is_range() ? entries_of(*found) : result_of(kind_, {done, found->value});
    return returned.empty() ? "returns" : "returns " + returned;
  }

  structure_kind kind_;
  const outcome& result_;
  word_numbers& words_;
};

}  // namespace

void print_events(std::ostream& out, structure_kind kind, const outcome& result, const selection& chosen,
                  const locations& source, word_numbers& words) {
  narrator story(kind, result, words);
  table rows{{"step", "thread", "in", "what", "where"}};
  for (const event* each : chosen) {
    rows.push_back({text(each->step), text(each->thread),
                    each->task != nullptr ? name_of(kind, *task_of(*each)) : "", story.words_for(*each),
                    source.of(*each)});
  }
  print(out, rows);
}

void print_calls(std::ostream& out, structure_kind kind, const std::vector<call>& calls) {
  table rows{{"steps", "thread", "operation", "returns"}};
  for (const call& each : calls)
    rows.push_back(
        {text(each.began, "-", each.ended), text(each.thread), name_of(kind, each), result_of(kind, each)});
  print(out, rows);
}

}  // namespace smr::detail::check
