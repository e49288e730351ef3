#include "checker/report/report.hpp"

#include <algorithm>
#include <array>
#include <iterator>
#include <map>
#include <set>
#include <tuple>

#include "checker/report/diagnosis.hpp"
#include "checker/report/weak_report.hpp"

namespace smr::detail::check {
namespace {

// Rows beyond this are shown only if the finding or its diagnosis mentions them.
constexpr std::size_t most_rows = 50;

// The life of the finding's node, and the place of the finding itself.
selection events_of(const finding& found) {
  selection chosen;
  if (found.node != 0) {
    add_last(chosen, 6, [&](const event& it) {
      return it.node == found.node && !it.races &&
             is_any(it,
                    {event_kind::created, event_kind::retired, event_kind::released, event_kind::discarded});
    });
  }
  if (found.kind == fault::data_race) {
    add_last(chosen, 2, [](const event& it) { return it.races; });
  } else if (found.kind == fault::leak) {
    add_last(chosen, 1, [&](const event& it) { return found.node != 0 && it.node == found.node; });
  } else if (found.kind == fault::use_after_free || found.node != 0) {
    add_last(chosen, 1, [](const event& it) { return it.what != event_kind::failed; });
    add_last(chosen, 1, [&](const event& it) {
      return it.what == event_kind::protected_in && it.node == found.node && it.thread == found.thread;
    });
  } else if (is_stuck(found) || found.kind == fault::unbounded_garbage) {
    for (const thread_state& thread : scheduler.threads()) {
      add_last(chosen, thread.live ? 4 : 0, [&](const event& it) {
        return it.thread == thread.id && !is_any(it, {event_kind::drained, event_kind::preempted});
      });
    }
  } else if (found.kind == fault::crash || found.kind == fault::misuse || found.kind == fault::double_free) {
    add_last(chosen, 6, [&](const event& it) { return it.thread == found.thread; });
  }
  return chosen;
}

// What each thread did, and where one made way for another.
bool is_in_outline(const event& it) {
  if (it.thread == 0) return it.what == event_kind::created;
  return is_any(it,
                {event_kind::ended, event_kind::preempted, event_kind::signalled, event_kind::took_signal,
                 event_kind::left_section, event_kind::restarted, event_kind::membarrier, event_kind::reached,
                 event_kind::created, event_kind::retired, event_kind::released, event_kind::discarded}) &&
         !it.races;
}

// Sorts the workers' atomic accesses by whether another worker can have noticed them, or they another.
class communication {
 public:
  communication() {
    for (const event& it : journal.events()) {
      if (it.thread == 0 || (!is_atomic_read(it) && !is_atomic_write(it))) continue;
      words_[it.address].users.insert(it.thread);
      words_[it.address].is_written |= is_atomic_write(it);
    }
  }

  // A read that gets another worker's write or is followed by one, or a write that another worker then reads.
  [[nodiscard]] bool matters(const event& it) const {
    const auto found = words_.find(it.address);
    if (it.thread == 0 || found == words_.end() || !found->second.is_written ||
        found->second.users.size() < 2 || (!is_atomic_read(it) && !is_atomic_write(it)))
      return false;
    const auto is_write_here = [&it](const event& other) {
      return other.address == it.address && is_atomic_write(other);
    };
    const event* next_write = first_in(&it + 1, journal_end(), is_write_here);
    if (is_atomic_write(it)) {
      const auto reads_it = [&it](const event& other) {
        return other.thread != it.thread && other.thread != 0 && other.address == it.address &&
               is_atomic_read(other);
      };
      if (first_in(&it, next_write != nullptr ? next_write + 1 : journal_end(), reads_it) != nullptr)
        return true;
    }
    if (!is_atomic_read(it)) return false;
    const event* source = last_in(journal_begin(), &it, is_write_here);
    return (source != nullptr && source->thread != it.thread && source->thread != 0) ||
           (next_write != nullptr && next_write->thread != it.thread && is_in_same_task(it, *next_write));
  }

 private:
  struct word {
    std::set<unsigned> users;
    bool is_written = false;
  };

  // Whether the thread of `it` has still not ended that task at `later`.
  static bool is_in_same_task(const event& it, const event& later) {
    return first_in(&it, &later, [&it](const event& other) {
             return other.thread == it.thread && other.what == event_kind::ended;
           }) == nullptr;
  }

  std::map<const void*, word> words_;
};

// Adds the latest events before `end` that are `wanted`, while there is room, and leaves out repetitions
// within a task. Returns whether all had room.
bool fill(std::set<const event*>& chosen, const event* end, const auto& wanted) {
  std::set<std::tuple<unsigned, const void*, event_kind, const void*, std::uint64_t, const void*>> seen;
  for (const event* at = end; (at = last_in(journal_begin(), at, wanted)) != nullptr;) {
    const bool may_repeat =
        is_atomic_read(*at) || is_any(*at, {event_kind::reached, event_kind::protected_in});
    if (may_repeat &&
        !seen.emplace(at->thread, at->task, at->what, at->address, at->value, at->callers[3]).second)
      continue;
    if (chosen.size() >= most_rows && !chosen.contains(at)) return false;
    chosen.insert(at);
  }
  return true;
}

// A schedule that is stuck repeats itself from soon after its last progress.
const event* end_of_story(const finding& found) {
  constexpr std::uint64_t steps_shown = 100;
  if (!is_stuck(found)) return journal_end();
  const event* progress = last_in(journal_begin(), journal_end(), [](const event& it) {
    return is_any(it, {event_kind::began, event_kind::ended});
  });
  if (progress == nullptr) return journal_begin();
  const event* end = first_in(progress, journal_end(),
                              [progress](const event& it) { return it.step > progress->step + steps_shown; });
  return end != nullptr ? end : journal_end();
}

void print_paragraph(std::ostream& out, const std::string& sentences) {
  constexpr std::size_t width = 108;
  std::istringstream words(sentences);
  std::string line;
  for (std::string word; words >> word; line += " " + word) {
    if (line.size() + word.size() >= width) out << ' ' << std::exchange(line, "") << '\n';
  }
  out << ' ' << line << '\n';
}

std::string counted(std::size_t count, const char* noun) {
  return text(count, " ", noun, count == 1 ? "" : "s");
}

void print_sockets(std::ostream& out, const scenario& plan) {
  constexpr std::size_t most_listed = 24;
  const std::size_t listed = std::min(plan.workers.size(), most_listed);
  out << "  Of " << plan.sockets.count << " sockets, threads 0 to " << listed << " are on";
  for (unsigned id = 0; id <= listed; ++id) out << (id == 0 ? " " : ", ") << plan.sockets.of_thread(id);
  out << ".\n";
}

}  // namespace

void print_settings(std::ostream& out, const shrunk_schedule& found) {
  constexpr std::array policies{"batch", "amortized", "pool", "never"};
  const scenario& plan = found.plan;
  const bool reuses = plan.policy.reuses_addresses || plan.config.free == free_policy::pool;
  out << "  " << counted(plan.workers.size(), "worker") << ", "
      << (plan.structures == 1 ? "" : "two structures, ")
      << (reuses ? "addresses reused" : "freed nodes quarantined")
      << (plan.slot_rotation != 0 ? ", slots rotated" : "")
      << ", free=" << policies[static_cast<std::size_t>(plan.config.free)];
  if (plan.config.value_bytes != 0) out << " value_bytes=" << plan.config.value_bytes;
  if (plan.config.key_bytes != 0) out << " key_bytes=" << plan.config.key_bytes;
  for (const auto& [name, value] : plan.config.values()) out << ' ' << name << '=' << value;
  out << '\n';
  if (plan.sockets.count != 1) print_sockets(out, plan);
  if (!plan.counter_offset.counters.empty())
    out << "  The counters in `shared` started near 2^32. Is one of them, or a copy, kept in too few bits?\n";
  if (found.after == found.before) return;
  out << "  Shrunk from " << counted(found.before.workers, "worker") << ", "
      << counted(found.before.operations, "operation") << " and "
      << counted(found.before.preemptions, "preemption") << " to " << found.after.workers << ", "
      << found.after.operations << " and " << found.after.preemptions << ".\n";
}

void print_explanation(std::ostream& out, const subject_type& pair, const outcome& result,
                       word_numbers& words) {
  const finding& found = *result.finding;
  if (!result.unexplained.empty()) print_calls(out, pair.structure.kind, result.unexplained);
  const locations source;
  const selection weak = weak_accesses_behind(found);
  const std::vector<diagnosis> causes = diagnose(pair, found, source);

  std::set<const event*> chosen;
  for (const event* each : weak) chosen.insert({each, store_missed_by(*each)});
  for (const diagnosis& each : causes) chosen.insert(each.evidence.begin(), each.evidence.end());
  chosen.erase(nullptr);
  const event* end = end_of_story(found);
  // What the threads told each other matters only until the damage is done.
  const event* damage = found.kind == fault::use_after_free ? in_life_of(found.node, event_kind::released)
                        : found.kind != fault::leak && !chosen.empty() ? *chosen.rbegin()
                                                                       : nullptr;
  std::ranges::copy(events_of(found), std::inserter(chosen, chosen.end()));
  if (found.kind != fault::unbounded_garbage) {
    const auto is_outline = [&source](const event& it) {
      return is_in_outline(it) || (it.thread != 0 && is_atomic_write(it) && source.is_in_structure(it));
    };
    if (!fill(chosen, end, is_outline)) out << "  Some earlier events are left out.\n";
    const communication between_workers;
    fill(chosen, damage != nullptr ? damage : end,
         [&](const event& it) { return between_workers.matters(it) && !source.is_bookkeeping(it); });
  }
  // An access that races is in the journal twice.
  for (const event* racing : events_of(found)) {
    std::erase_if(chosen, [racing](const event* it) {
      return racing->races && !it->races && it->step == racing->step && it->what == racing->what;
    });
  }
  if (!chosen.empty())
    print_events(out, pair.structure.kind, result, {chosen.begin(), chosen.end()}, source, words);
  for (const event* each : weak) print_prevention(out, *each, source);
  for (const diagnosis& each : causes) print_paragraph(out, each.sentences);
}

void print_trace(std::ostream& out, structure_kind kind, const outcome& result, word_numbers& words) {
  if (journal.first_step() != 0) out << "  The steps before " << journal.first_step() << " are left out.\n";
  selection all;
  for (const event& each : journal.events()) {
    if (each.step >= journal.first_step() && !each.races) all.push_back(&each);
  }
  if (!all.empty()) print_events(out, kind, result, all, locations(), words);
}

}  // namespace smr::detail::check
