#include "checker/story.hpp"

#include <algorithm>
#include <array>
#include <deque>
#include <sstream>
#include <string>

#include "checker/machine/scheduler.hpp"
#include "checker/places.hpp"
#include "checker/weak_story.hpp"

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
  if (doing.chore != chore::operate) return names[static_cast<std::size_t>(doing.chore)];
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
    case deed::loaded:
      return "loads " + place + value;
    case deed::stored:
      return "stores to " + place + value;
    case deed::buffered:
      return with_values ? "buffers a store to " + place + value : "stores, but only to its buffer";
    case deed::drained:
      return "has its store reach " + place + value;
    case deed::updated:
      return "updates " + place + value;
    case deed::failed_cas:
      return "fails a CAS on " + place + value;
    case deed::failed_spuriously:
      return "fails a weak CAS on " + place + " for no reason";
    case deed::read_field:
      return "reads " + place;
    case deed::wrote_field:
      return "writes " + place;
    case deed::fenced:
      return "fences";
    case deed::membarrier:
      return "calls membarrier";
    case deed::waited:
      return "waits";
    case deed::signalled:
      return text("signals thread ", it.value);
    case deed::took_signal:
      return "takes a signal";
    case deed::left_section:
      return "has its section abandoned";
    case deed::created:
      return "allocates " + node;
    case deed::protected_in:
      return text("protects ", node, " in slot ", it.value);
    case deed::reserved:
      return "reserves " + node;
    case deed::retired:
      return "retires " + node;
    case deed::released:
      return "frees " + node;
    case deed::discarded:
      return "discards " + node;
    case deed::reached:
      return text("takes the rare path \"", static_cast<const char*>(it.address), "\"");
    case deed::began:
      return "begins";
    case deed::ended:
      return "ends";
    case deed::failed:
      return "is here";
  }
  return {};
}

void print(std::ostream& out, structure_kind kind, const selection& chosen, bool with_values) {
  const places source(chosen);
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

bool is_any(const event& it, std::initializer_list<deed> deeds) {
  return std::ranges::find(deeds, it.what) != deeds.end();
}

// The latest stores of a thread that no other thread could see at that moment.
void add_unseen_stores(selection& chosen, unsigned thread, const event& moment) {
  std::deque<const event*> unseen;
  for (const event* at = journal.events().data(); at != &moment; ++at) {
    if (at->thread == thread && at->what == deed::buffered) unseen.push_back(at);
    // The journal may have begun with stores in the buffer.
    if (at->thread == thread && at->what == deed::drained && !unseen.empty() &&
        unseen.front()->address == at->address)
      unseen.pop_front();
  }
  while (unseen.size() > 3) unseen.pop_front();
  chosen.insert(chosen.end(), unseen.begin(), unseen.end());
}

// Why the culprit believed the node safe, and what the thread that freed it could not know.
void add_protection(selection& chosen, const finding& found) {
  const auto freeing = std::ranges::find(chosen, deed::released, &event::what);
  if (freeing != chosen.end()) {
    const event& moment = **freeing;
    for (unsigned thread = 0; thread <= max_workers; ++thread) {
      if (thread == found.thread || found.thread == moment.thread) add_unseen_stores(chosen, thread, moment);
    }
  }
  const event* since = nullptr;
  for (const event& it : journal.events()) {
    if (it.thread != found.thread) continue;
    if (it.what == deed::began) since = nullptr;
    if (it.what == deed::protected_in && it.node == found.node) since = &it;
  }
  if (since == nullptr) return;
  chosen.push_back(since);
  add_last(chosen, 4, [&](const event& it) {
    if (&it < since) return false;
    if (it.what == deed::reserved) return it.thread == found.thread && it.node == found.node;
    if (it.what == deed::signalled) return it.value == found.thread;
    return it.thread == found.thread && it.what == deed::took_signal;
  });
}

selection explain(const finding& found) {
  selection chosen;
  if (found.node != 0) {
    add_last(chosen, 6, [&](const event& it) {
      return it.node == found.node && !it.races &&
             is_any(it, {deed::created, deed::retired, deed::released, deed::discarded});
    });
  }
  if (found.kind == fault::use_after_free && found.node != 0) add_protection(chosen, found);
  if (found.kind == fault::data_race) {
    std::erase_if(chosen,
                  [&](const event* it) { return it->what == deed::released && it->step == found.step; });
    add_last(chosen, 2, [](const event& it) { return it.races; });
  } else if (found.kind == fault::use_after_free || found.node != 0) {
    const bool leaked = found.kind == fault::leak;
    add_last(chosen, 1,
             [&](const event& it) { return leaked ? it.node == found.node : it.what != deed::failed; });
  } else if (found.kind == fault::deadlock || found.kind == fault::livelock ||
             found.kind == fault::unbounded_garbage) {
    for (const thread_state& thread : scheduler.threads()) {
      add_last(chosen, thread.live ? 3 : 0,
               [&](const event& it) { return it.thread == thread.id && it.what != deed::drained; });
    }
  } else if (found.kind == fault::crash || found.kind == fault::misuse || found.kind == fault::double_free ||
             found.kind == fault::not_linearizable) {
    add_last(chosen, 6, [&](const event& it) { return it.thread == found.thread; });
  }
  return chosen;
}

void tell_calls(std::ostream& out, structure_kind kind, const std::vector<call>& calls) {
  table rows{{"steps", "thread", "operation", "returns"}};
  for (const call& each : calls)
    rows.push_back(
        {text(each.began, "-", each.ended), text(each.thread), name_of(kind, each), result_of(kind, each)});
  print(out, rows);
}

}  // namespace

void tell_settings(std::ostream& out, const scenario& plan) {
  constexpr std::array policies{"batch", "amortized", "pool", "never"};
  out << "  " << plan.workers.size() << " workers, " << (plan.structures == 1 ? "" : "two structures, ")
      << (plan.policy.reuses_addresses ? "addresses reused" : "freed nodes quarantined")
      << ", free=" << policies[static_cast<std::size_t>(plan.config.free)];
  if (plan.config.value_bytes != 0) out << " value_bytes=" << plan.config.value_bytes;
  if (plan.config.key_bytes != 0) out << " key_bytes=" << plan.config.key_bytes;
  for (const auto& [name, value] : plan.config.values()) out << ' ' << name << '=' << value;
  out << '\n';
}

void tell_story(std::ostream& out, structure_kind kind, const outcome& result) {
  if (!result.unexplained.empty()) tell_calls(out, kind, result.unexplained);
  selection chosen = explain(*result.finding);
  const selection weak = weak_accesses_behind(*result.finding);
  for (const event* each : weak) chosen.insert(chosen.end(), {each, store_missed_by(*each)});
  std::erase(chosen, nullptr);
  std::ranges::sort(chosen);
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  if (!chosen.empty()) print(out, kind, chosen, false);
  for (const event* each : weak) tell_prevention(out, *each);
}

void tell_every_step(std::ostream& out, structure_kind kind) {
  if (journal.first_step() != 0) out << "  The steps before " << journal.first_step() << " are left out.\n";
  selection all;
  for (const event& each : journal.events()) {
    if (each.step >= journal.first_step() && !each.races) all.push_back(&each);
  }
  if (!all.empty()) print(out, kind, all, true);
}

}  // namespace smr::detail::check
