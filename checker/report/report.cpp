#include "checker/report/report.hpp"

#include <algorithm>
#include <array>
#include <deque>
#include <sstream>
#include <string>

#include "checker/machine/execution.hpp"
#include "checker/report/locations.hpp"
#include "checker/report/weak_report.hpp"

namespace smr::detail::check {
namespace {

using selection = std::vector<const event*>;
using table = std::vector<std::vector<std::string>>;

std::string text(const auto&... parts) {
  std::ostringstream out;
  (out << ... << parts);
  return out.str();
}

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

std::string words_for(const event& it, bool with_values) {
  const std::string node = it.node != 0            ? text("node ", it.node)
                           : it.address != nullptr ? text(it.address)
                                                   : "null";
  const std::string place = it.node != 0 ? text("byte ", it.offset, " of ", node) : node;
  const bool is_weak = it.source.missed != 0;
  const std::string value = (with_values || is_weak ? text(": 0x", std::hex, it.value) : "") +
                            (!is_weak                 ? ""
                             : it.source.written != 0 ? " (early)"
                                                      : " (stale)");
  switch (it.what) {
    case event_kind::loaded:
      return "loads " + place + value;
    case event_kind::stored:
      return "stores to " + place + value;
    case event_kind::buffered:
      return with_values ? "buffers a store to " + place + value : "stores, but only to its buffer";
    case event_kind::drained:
      return "has its store reach " + place + value;
    case event_kind::updated:
      return "updates " + place + value;
    case event_kind::failed_cas:
      return "fails a CAS on " + place + value;
    case event_kind::failed_spuriously:
      return "fails a weak CAS on " + place + " for no reason";
    case event_kind::read_field:
      return "reads " + place;
    case event_kind::wrote_field:
      return "writes " + place;
    case event_kind::fenced:
      return "fences";
    case event_kind::membarrier:
      return "calls membarrier";
    case event_kind::waited:
      return "waits";
    case event_kind::signalled:
      return text("signals thread ", it.value);
    case event_kind::took_signal:
      return "takes a signal";
    case event_kind::left_section:
      return "has its section abandoned";
    case event_kind::created:
      return "allocates " + node;
    case event_kind::protected_in:
      return text("protects ", node, " in slot ", it.value);
    case event_kind::reserved:
      return "reserves " + node;
    case event_kind::retired:
      return "retires " + node;
    case event_kind::released:
      return "frees " + node;
    case event_kind::discarded:
      return "discards " + node;
    case event_kind::reached:
      return text("takes the rare path \"", static_cast<const char*>(it.address), "\"");
    case event_kind::began:
      return "begins";
    case event_kind::ended:
      return "ends";
    case event_kind::failed:
      return "is here";
  }
  return {};
}

void print(std::ostream& out, structure_kind kind, const selection& chosen, bool with_values) {
  const locations source(chosen);
  table rows{{"step", "thread", "in", "what", "where"}};
  for (const event* each : chosen) {
    const auto* doing = static_cast<const task*>(each->task);
    rows.push_back({text(each->step), text(each->thread), doing != nullptr ? name_of(kind, *doing) : "",
                    words_for(*each, with_values), source.of(*each)});
  }
  print(out, rows);
}

// Adds the last `most` events that are `wanted`.
void add_last(selection& chosen, std::size_t most, const auto& wanted) {
  const auto& events = journal.events();
  for (auto at = events.rbegin(); at != events.rend() && most > 0; ++at) {
    if (!wanted(*at)) continue;
    chosen.push_back(&*at);
    --most;
  }
}

bool is_any(const event& it, std::initializer_list<event_kind> kinds) {
  return std::ranges::find(kinds, it.what) != kinds.end();
}

// The latest stores of a thread that no other thread could see at that moment.
void add_unseen_stores(selection& chosen, unsigned thread, const event& moment) {
  std::deque<const event*> unseen;
  for (const event* at = journal.events().data(); at != &moment; ++at) {
    if (at->thread == thread && at->what == event_kind::buffered) unseen.push_back(at);
    // The journal may have begun with stores in the buffer.
    if (at->thread == thread && at->what == event_kind::drained && !unseen.empty() &&
        unseen.front()->address == at->address)
      unseen.pop_front();
  }
  while (unseen.size() > 3) unseen.pop_front();
  chosen.insert(chosen.end(), unseen.begin(), unseen.end());
}

// Why the culprit believed the node safe, and what the thread that freed it could not know.
void add_protection(selection& chosen, const finding& found) {
  const auto freeing = std::ranges::find(chosen, event_kind::released, &event::what);
  if (freeing != chosen.end()) {
    const event& moment = **freeing;
    for (unsigned thread = 0; thread <= max_workers; ++thread) {
      if (thread == found.thread || found.thread == moment.thread) add_unseen_stores(chosen, thread, moment);
    }
  }
  const event* since = nullptr;
  for (const event& it : journal.events()) {
    if (it.thread != found.thread) continue;
    if (it.what == event_kind::began) since = nullptr;
    if (it.what == event_kind::protected_in && it.node == found.node) since = &it;
  }
  if (since == nullptr) return;
  chosen.push_back(since);
  add_last(chosen, 4, [&](const event& it) {
    if (&it < since) return false;
    if (it.what == event_kind::reserved) return it.thread == found.thread && it.node == found.node;
    if (it.what == event_kind::signalled) return it.value == found.thread;
    return it.thread == found.thread && it.what == event_kind::took_signal;
  });
}

selection explain(const finding& found) {
  selection chosen;
  if (found.node != 0) {
    add_last(chosen, 6, [&](const event& it) {
      return it.node == found.node && !it.races &&
             is_any(it,
                    {event_kind::created, event_kind::retired, event_kind::released, event_kind::discarded});
    });
  }
  if (found.kind == fault::use_after_free && found.node != 0) add_protection(chosen, found);
  if (found.kind == fault::data_race) {
    std::erase_if(
        chosen, [&](const event* it) { return it->what == event_kind::released && it->step == found.step; });
    add_last(chosen, 2, [](const event& it) { return it.races; });
  } else if (found.kind == fault::use_after_free || found.node != 0) {
    const bool leaked = found.kind == fault::leak;
    add_last(chosen, 1,
             [&](const event& it) { return leaked ? it.node == found.node : it.what != event_kind::failed; });
  } else if (found.kind == fault::deadlock || found.kind == fault::livelock ||
             found.kind == fault::unbounded_garbage) {
    for (const thread_state& thread : scheduler.threads()) {
      add_last(chosen, thread.live ? 3 : 0,
               [&](const event& it) { return it.thread == thread.id && it.what != event_kind::drained; });
    }
  } else if (found.kind == fault::crash || found.kind == fault::misuse || found.kind == fault::double_free ||
             found.kind == fault::not_linearizable) {
    add_last(chosen, 6, [&](const event& it) { return it.thread == found.thread; });
  }
  return chosen;
}

void print_calls(std::ostream& out, structure_kind kind, const std::vector<call>& calls) {
  table rows{{"steps", "thread", "operation", "returns"}};
  for (const call& each : calls)
    rows.push_back(
        {text(each.began, "-", each.ended), text(each.thread), name_of(kind, each), result_of(kind, each)});
  print(out, rows);
}

}  // namespace

void print_settings(std::ostream& out, const scenario& plan) {
  constexpr std::array policies{"batch", "amortized", "pool", "never"};
  out << "  " << plan.workers.size() << " workers, " << (plan.structures == 1 ? "" : "two structures, ")
      << (plan.policy.reuses_addresses ? "addresses reused" : "freed nodes quarantined")
      << ", free=" << policies[static_cast<std::size_t>(plan.config.free)];
  if (plan.config.value_bytes != 0) out << " value_bytes=" << plan.config.value_bytes;
  if (plan.config.key_bytes != 0) out << " key_bytes=" << plan.config.key_bytes;
  for (const auto& [name, value] : plan.config.values()) out << ' ' << name << '=' << value;
  out << '\n';
}

void print_explanation(std::ostream& out, structure_kind kind, const outcome& result) {
  if (!result.unexplained.empty()) print_calls(out, kind, result.unexplained);
  selection chosen = explain(*result.finding);
  const selection weak = weak_accesses_behind(*result.finding);
  for (const event* each : weak) chosen.insert(chosen.end(), {each, store_missed_by(*each)});
  std::erase(chosen, nullptr);
  std::ranges::sort(chosen);
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  if (!chosen.empty()) print(out, kind, chosen, false);
  for (const event* each : weak) print_prevention(out, *each);
}

void print_trace(std::ostream& out, structure_kind kind) {
  if (journal.first_step() != 0) out << "  The steps before " << journal.first_step() << " are left out.\n";
  selection all;
  for (const event& each : journal.events()) {
    if (each.step >= journal.first_step() && !each.races) all.push_back(&each);
  }
  if (!all.empty()) print(out, kind, all, true);
}

}  // namespace smr::detail::check
