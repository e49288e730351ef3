#include "checker/report/diagnosis.hpp"

#include <tuple>
#include <utility>

namespace smr::detail::check {
namespace {

// The node that an event has taken an address for.
std::uint32_t node_seen_by(const event& it) {
  return it.what == event_kind::updated ? it.replaced_target : it.target;
}
const void* address_seen_by(const event& it) {
  return address_in(it.what == event_kind::updated ? it.source.replaced : it.value);
}

// The latest event in which `is_mistaken(later, earlier)` holds of an earlier read of a node's address in the
// same attempt of an operation, and that read.
std::pair<const event*, const event*> mistaken_for_earlier_node(const auto& is_mistaken) {
  const event* first = nullptr;
  const event* again = last_in(journal_begin(), journal_end(), [&](const event& later) {
    if (later.what > event_kind::wrote_field || later.what == event_kind::drained) return false;
    const event* restart = last_in(start_of_task(later), &later, [&later](const event& it) {
      return it.thread == later.thread && it.what == event_kind::restarted;
    });
    first = last_in(restart != nullptr ? restart : start_of_task(later), &later, [&](const event& earlier) {
      return earlier.thread == later.thread && is_atomic_read(earlier) && node_seen_by(earlier) != 0 &&
             is_mistaken(later, earlier);
    });
    return first != nullptr;
  });
  return {first, again};
}

// One operation meets two nodes at the same address.
guess reused_address() {
  const auto is_other_node_at = [](const event& earlier, const void* address, std::uint32_t node) {
    return node != 0 && node_seen_by(earlier) != node && address_seen_by(earlier) == address;
  };
  auto [first, again] = mistaken_for_earlier_node([&](const event& later, const event& earlier) {
    return is_atomic_read(later) && later.address == earlier.address &&
           is_other_node_at(earlier, address_seen_by(later), node_seen_by(later));
  });
  const bool is_aba = again != nullptr;
  if (!is_aba) {
    // An access to the new node counts only if the thread has not made it, or come to it by a link.
    std::tie(first, again) = mistaken_for_earlier_node([&](const event& later, const event& earlier) {
      const auto introduces_node = [&later](const event& it) {
        return it.thread == later.thread && (is_atomic_read(it)               ? node_seen_by(it)
                                             : it.what == event_kind::created ? it.node
                                                                              : 0) == later.node;
      };
      return is_other_node_at(earlier, static_cast<const std::byte*>(later.address) - later.offset,
                              later.node) &&
             first_in(&earlier, &later, introduces_node) == nullptr;
    });
  }
  if (again == nullptr) return std::nullopt;
  const std::uint32_t old_node = node_seen_by(*first);
  const std::uint32_t new_node = is_aba ? node_seen_by(*again) : again->node;
  return diagnosis{
      text(is_aba ? "An ABA problem" : "A use after free, hidden by reuse", ". Thread ", first->thread,
           " read the address of node ", old_node, " at step ", first->step,
           ". That node was freed, and node ", new_node, " got its address. At step ", again->step,
           " the thread ", is_aba ? "found that address in the same link" : "used that address",
           ", and took the new node for the old. Node ", old_node,
           " has to stay protected or reserved until then."),
      {first, in_life_of(old_node, event_kind::released), in_life_of(new_node, event_kind::created), again}};
}

// A read phase is abandoned when it has made only some of its writes.
guess restart_after_write(const locations& source) {
  const event* restart = last_in(journal_begin(), journal_end(),
                                 [](const event& it) { return it.what == event_kind::restarted; });
  if (restart == nullptr) return std::nullopt;
  const event* interrupt = last_in(journal_begin(), restart, [restart](const event& it) {
    return it.thread == restart->thread && is_any(it, {event_kind::took_signal, event_kind::left_section});
  });
  const event* began = last_of(restart->thread, event_kind::began_restartable, restart);
  if (interrupt == nullptr || began == nullptr) return std::nullopt;
  const event* write = last_in(began, interrupt, [restart](const event& it) {
    return it.thread == restart->thread &&
           (it.what == event_kind::wrote_field || (is_atomic_write(it) && it.node != 0));
  });
  if (write == nullptr || !source.is_in_structure(*write)) return std::nullopt;
  return diagnosis{
      text("Thread ", restart->thread, " was restarted at step ", interrupt->step,
           ", after its write of step ", write->step,
           ". That can happen at any instruction, so each write must leave a state to start again from."),
      {write, interrupt, restart}};
}

// A store to a link overwrites a change that its thread has not seen.
guess lost_update() {
  const event* lost = nullptr;
  const event* read = nullptr;
  const event* store = last_in(journal_begin(), journal_end(), [&](const event& it) {
    if (!is_atomic_write(it) || it.what == event_kind::updated || it.target == 0) return false;
    const auto is_same_word = [&it](const event& other) { return other.address == it.address; };
    read = last_in(start_of_task(it), &it, [&](const event& other) {
      return other.thread == it.thread && is_same_word(other) && is_atomic_read(other);
    });
    lost = read == nullptr ? nullptr : last_in(read, &it, [&](const event& other) {
      return other.thread != it.thread && is_same_word(other) && is_atomic_write(other);
    });
    return lost != nullptr;
  });
  if (store == nullptr) return std::nullopt;
  return diagnosis{text("A lost update. Thread ", store->thread, " read a link at step ", read->step,
                        ", thread ", lost->thread, " changed it at step ", lost->step,
                        ", and the store of step ", store->step, " overwrote that."),
                   {read, lost, store}};
}

// A new node is linked to one that has been retired.
guess update_of_retired_node(const locations& source) {
  const event* retiring = nullptr;
  const event* write = last_in(journal_begin(), journal_end(), [&retiring](const event& it) {
    if (!is_atomic_write(it) || it.node == 0 || it.target == 0 || it.target == it.replaced_target)
      return false;
    retiring = in_life_of(it.node, event_kind::retired);
    return retiring != nullptr && retiring < &it && retiring->thread != it.thread;
  });
  if (write == nullptr || !source.is_in_structure(*write)) return std::nullopt;
  return diagnosis{
      text("At step ", write->step, " thread ", write->thread, " changed a link of node ", write->node,
           ", which had been retired at step ", retiring->step, ". No later search sees that change."),
      {retiring, write}};
}

guess stale_checkpoint(const finding& found) {
  const event* taken = last_of(found.thread, event_kind::took_signal, journal_end());
  if (found.what.find("checkpoint") == std::string::npos || taken == nullptr) return std::nullopt;
  return diagnosis{
      text("At step ", taken->step, " the handler took thread ", found.thread,
           " for restartable. Raise the flag that says so only inside run(), and lower it there too."),
      {taken, last_in(journal_begin(), taken, [&found](const event& it) {
         return it.thread == found.thread && is_atomic_write(it);
       })}};
}

guess leaked_node(const finding& found) {
  const event* retiring = found.kind == fault::leak ? in_life_of(found.node, event_kind::retired) : nullptr;
  if (found.node == 0 || retiring == nullptr) return std::nullopt;
  const event* left = first_in(retiring, journal_end(), [retiring](const event& it) {
    return it.thread == retiring->thread && it.what == event_kind::ended &&
           task_of(it)->kind == task_kind::leave;
  });
  if (left == nullptr) return std::nullopt;
  return diagnosis{
      text("The scheme lost node ", found.node, " after step ", retiring->step, ". Thread ", left->thread,
           " left at step ", left->step,
           ", and neither its drain() nor another thread's had the node. "
           "Follow whatever was to free it, such as a count or a list, in the rows from there on."),
      {left}};
}

}  // namespace

std::vector<diagnosis> diagnose(const subject_type& pair, const finding& found, const locations& source) {
  const bool is_wrong_result = found.kind == fault::not_linearizable || found.kind == fault::broken_structure;
  const bool may_be_lost_update =
      is_wrong_result || found.kind == fault::double_retire ||
      (found.kind == fault::leak && in_life_of(found.node, event_kind::retired) == nullptr);
  std::vector<diagnosis> all;
  const auto add = [&all](const guess& made) {
    if (made) all.push_back(*made);
  };
  add(stale_checkpoint(found));
  add(reused_address());
  add(diagnose_use_after_free(pair, found, source));
  if (is_wrong_result) add(restart_after_write(source));
  if (may_be_lost_update) add(lost_update());
  if (may_be_lost_update) add(update_of_retired_node(source));
  if (all.empty()) add(leaked_node(found));
  return all;
}

}  // namespace smr::detail::check
