#include "checker/report/diagnosis.hpp"

#include <optional>
#include <tuple>
#include <utility>

namespace smr::detail::check {
namespace {

using guess = std::optional<diagnosis>;

// The events around the use of a freed node.
class freed_node {
 public:
  freed_node(const subject_type& pair, const finding& found, const event& freeing, const event& access)
      : scheme_(pair.scheme),
        node_(found.node),
        user_(access.thread),
        freeing_(&freeing),
        access_(&access),
        start_(start_of_task(access)),
        retiring_(in_life_of(node_, event_kind::retired)),
        protection_(last_by_user(start_, access_, [this](const event& it) {
          return it.what == event_kind::protected_in && it.node == node_;
        })) {}

  [[nodiscard]] guess diagnose(bool is_access_in_structure) const {
    if (retiring_ == nullptr) return discarded_too_soon();
    if (protection_ == nullptr && !is_access_in_structure) return used_by_scheme();
    for (const auto attempt :
         {&freed_node::store_in_buffer, &freed_node::never_protected, &freed_node::outside_read_phase,
          &freed_node::not_restarted, &freed_node::slot_reused, &freed_node::protected_too_late,
          &freed_node::protection_missed}) {
      if (guess found = (this->*attempt)()) return found;
    }
    return std::nullopt;
  }

 private:
  const event* last_by_user(const event* begin, const event* end, const auto& wanted) const {
    return last_in(begin, end, [&](const event& it) { return it.thread == user_ && wanted(it); });
  }
  const event* last_by_user(const event* begin, const event* end, event_kind what) const {
    return last_by_user(begin, end, [what](const event& it) { return it.what == what; });
  }
  // Where the user got the node's address.
  [[nodiscard]] const event* last_read_of_link(const event* end) const {
    return last_by_user(start_, end,
                        [this](const event& it) { return is_atomic_read(it) && it.target == node_; });
  }

  [[nodiscard]] guess discarded_too_soon() const {
    if (freeing_->what != event_kind::discarded) return std::nullopt;
    return diagnosis{
        text("Node ", node_, " was discarded at step ", freeing_->step,
             " although it could still be reached. Only a node that was never published may be discarded."),
        {last_read_of_link(access_)}};
  }

  [[nodiscard]] guess used_by_scheme() const {
    const event* source = last_read_of_link(access_);
    if (source == nullptr) return std::nullopt;
    return diagnosis{
        text("The scheme's own code touched node ", node_, ". It got the address at step ", source->step,
             source < freeing_ ? ", and nothing kept the node from being freed after that."
                               : ", from a word that still had it after the free."),
        {source}};
  }

  // Either the user's announcement or the unlink has been overtaken by a later load of its thread.
  [[nodiscard]] guess store_in_buffer() const {
    const event* read = nullptr;
    const event* store = last_in(journal_begin(), freeing_, [&](const event& it) {
      read = it.what == event_kind::buffered ? read_that_missed(it) : nullptr;
      if (read == nullptr) return false;
      return it.thread == user_
                 ? &it > start_ && it.node == 0 && read->thread == freeing_->thread && read < freeing_
                 : it.thread == retiring_->thread && &it < retiring_ && read->target == node_;
    });
    if (store == nullptr) return std::nullopt;
    return diagnosis{text("A missing store-load fence. The ", store->thread == user_ ? "store" : "unlink",
                          " of step ", store->step, " was still in the buffer of thread ", store->thread,
                          " when thread ", read->thread, " read that word at step ", read->step, "."),
                     {store, read}};
  }

  [[nodiscard]] guess never_protected() const {
    if (protection_ != nullptr || scheme_.needs_transactions) return std::nullopt;
    const event* link = last_read_of_link(access_);
    if (link == nullptr) {
      return diagnosis{text("Thread ", user_, " never protected node ", node_,
                            " in this operation. It had the address from a plain field, or from earlier.")};
    }
    return diagnosis{text("Thread ", user_, " got the address of node ", node_, " at step ", link->step,
                          ", and used it with no protect() having returned it."),
                     {link}};
  }

  [[nodiscard]] const event* open_read_phase() const {
    const event* began = last_by_user(start_, access_, event_kind::began_restartable);
    return began != nullptr && last_by_user(began, access_, event_kind::ended_restartable) == nullptr
               ? began
               : nullptr;
  }

  [[nodiscard]] guess outside_read_phase() const {
    const event* ended = last_by_user(start_, access_, event_kind::ended_restartable);
    if (scheme_.protection() != protection_kind::reservations || ended == nullptr ||
        open_read_phase() != nullptr)
      return std::nullopt;
    const event* began = last_of(user_, event_kind::began_restartable, ended);
    const event* reservation =
        last_by_user(began != nullptr ? began : start_, access_,
                     [this](const event& it) { return it.what == event_kind::reserved && it.node == node_; });
    if (reservation == nullptr) {
      return diagnosis{
          text("Thread ", user_, " used node ", node_, " after its read phase had ended at step ",
               ended->step, ", and that phase had not reserved it."),
          {protection_, ended}};
    }
    if (reservation > freeing_) return not_restarted_before(reservation);
    diagnosis found{text("Thread ", user_, " reserved node ", node_, " at step ", reservation->step, ". "),
                    {reservation, ended}};
    return add_what_scan_saw(found, reservation);
  }

  [[nodiscard]] guess not_restarted() const {
    const event* began = open_read_phase();
    if (scheme_.protection() != protection_kind::reservations || began == nullptr) return std::nullopt;
    if (protection_ != nullptr && protection_ < began) {
      return diagnosis{
          text("Thread ", user_, " carried node ", node_, " from an earlier read phase into that of step ",
               began->step, ". A read phase has to start from a root."),
          {protection_, began}};
    }
    return not_restarted_before(access_);
  }

  [[nodiscard]] guess not_restarted_before(const event* end) const {
    const std::string lead = text("Thread ", user_, " was in a read phase when node ", node_, " was freed");
    const event* taken = last_by_user(retiring_, end, event_kind::took_signal);
    if (taken != nullptr && last_by_user(taken, end, event_kind::restarted) == nullptr)
      return diagnosis{text(lead, ". It took a signal at step ", taken->step, ", but did not restart."),
                       {taken}};
    if (const event* restart = last_by_user(retiring_, end, event_kind::restarted)) {
      return diagnosis{text(lead, ". It had restarted at step ", restart->step,
                            ", and came to the node again or went on from it."),
                       {restart, last_read_of_link(end)}};
    }
    const event* sent = last_in(retiring_, freeing_, [this](const event& it) {
      return it.what == event_kind::signalled && it.value == user_;
    });
    if (sent != nullptr) {
      return diagnosis{text(lead, ". The signal of step ", sent->step,
                            " had not arrived yet. Sending a signal is no handshake."),
                       {sent}};
    }
    return diagnosis{text(lead, ", and nothing had restarted it since the node was retired at step ",
                          retiring_->step, ".")};
  }

  [[nodiscard]] guess slot_reused() const {
    if (!scheme_.has_slots() || protection_ == nullptr) return std::nullopt;
    const event* next = first_in(protection_ + 1, access_, [this](const event& it) {
      return it.thread == user_ && it.what == event_kind::protected_in && it.value == protection_->value;
    });
    if (next == nullptr) return std::nullopt;
    return diagnosis{text("Thread ", user_, " used slot ", next->value, " again at step ", next->step,
                          ", which ended the protection of node ", node_, ", and still used that node."),
                     {protection_, next}};
  }

  [[nodiscard]] guess protected_too_late() const {
    if (!scheme_.has_slots() || protection_ == nullptr || protection_ < retiring_) return std::nullopt;
    const event* link = last_read_of_link(protection_);
    if (link == nullptr) return std::nullopt;
    if (link < retiring_) {
      diagnosis found{
          text("Node ", node_, " was retired after thread ", user_, " last read the link to it, at step ",
               link->step, ", and before protect() returned. "),
          {link, protection_}};
      return add_what_scan_saw(found, protection_);
    }
    return diagnosis{
        text("Node ", node_, " was retired already when thread ", user_, " read a link to it at step ",
             link->step,
             ". Either that link was in a removed node, and the search has to notice, or the node "
             "was retired while a link still led to it."),
        {link, protection_}};
  }

  [[nodiscard]] guess protection_missed() const {
    if (protection_ == nullptr) return std::nullopt;
    diagnosis found{text("Thread ", user_, " reached node ", node_, " at step ", protection_->step,
                         ", and was still in that operation when the node was freed. "),
                    {protection_}};
    return add_what_scan_saw(found, protection_);
  }

  // The words that the user wrote on its way to the node are where its protection would be.
  [[nodiscard]] diagnosis add_what_scan_saw(diagnosis found, const event* protection) const {
    const event* announcement =
        last_by_user(start_, protection, [](const event& it) { return is_atomic_write(it) && it.node == 0; });
    if (protection->what == event_kind::reserved || scheme_.has_slots()) {
      const event* of_node = last_by_user(start_, protection, [this](const event& it) {
        return is_atomic_write(it) && it.node == 0 && it.target == node_;
      });
      if (of_node != nullptr) announcement = of_node;
    }
    if (announcement == nullptr) {
      found.sentences += "It had announced nothing in this operation.";
      return found;
    }
    const event* read = last_in(journal_begin(), freeing_, [&](const event& it) {
      return it.thread == freeing_->thread && it.address == announcement->address && is_atomic_read(it);
    });
    found.sentences += text("Its announcement seems to be the write of step ", announcement->step,
                            ". Thread ", freeing_->thread);
    if (read == nullptr) {
      found.sentences += " never read that word before the free.";
    } else {
      found.sentences +=
          text(" last read that word at step ", read->step,
               read < announcement ? ", which was earlier." : ", and freed the node all the same.");
    }
    found.evidence.insert(found.evidence.end(), {announcement, read});
    return found;
  }

  scheme_traits scheme_;
  std::uint32_t node_;
  unsigned user_;
  const event* freeing_;
  const event* access_;
  const event* start_;
  const event* retiring_;
  const event* protection_;
};

guess use_after_free(const subject_type& pair, const finding& found, const locations& source) {
  if (found.kind != fault::use_after_free || found.node == 0) return std::nullopt;
  const event* freeing = last_in(journal_begin(), journal_end(), [&found](const event& it) {
    return it.node == found.node && is_any(it, {event_kind::released, event_kind::discarded});
  });
  const event* access =
      last_in(journal_begin(), journal_end(), [](const event& it) { return it.what != event_kind::failed; });
  if (freeing == nullptr || access == freeing) return std::nullopt;
  return freed_node(pair, found, *freeing, *access).diagnose(source.is_in_structure(*access));
}

// The node that an event has taken an address for.
std::uint32_t node_seen_by(const event& it) {
  return it.what == event_kind::updated ? it.replaced_target : it.target;
}
std::uint64_t address_seen_by(const event& it) {
  return (it.what == event_kind::updated ? it.source.replaced : it.value) & ~std::uint64_t{7};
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
  const auto is_other_node_at = [](const event& earlier, std::uint64_t address, std::uint32_t node) {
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
      return is_other_node_at(earlier, reinterpret_cast<std::uintptr_t>(later.address) - later.offset,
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
  add(use_after_free(pair, found, source));
  if (is_wrong_result) add(restart_after_write(source));
  if (may_be_lost_update) add(lost_update());
  if (may_be_lost_update) add(update_of_retired_node(source));
  if (all.empty()) add(leaked_node(found));
  return all;
}

}  // namespace smr::detail::check
