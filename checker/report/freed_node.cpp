// Works out why nothing kept a node from being freed while a thread could still use it.
#include "checker/report/diagnosis.hpp"

namespace smr::detail::check {
namespace {

// The events around the use of a freed node.
class freed_node {
 public:
  freed_node(const subject_type& pair, const finding& found, const locations& source, const event& freeing,
             const event& access)
      : scheme_(pair.scheme),
        source_(source),
        node_(found.node),
        user_(access.thread),
        freeing_(&freeing),
        access_(&access),
        start_(start_of_task(access)),
        retiring_(in_life_of(node_, event_kind::retired)),
        protection_(last_by_user(start_, access_, [this](const event& it) {
          return it.what == event_kind::protected_in && it.node == node_;
        })) {}

  [[nodiscard]] guess diagnose() const {
    if (retiring_ == nullptr) return discarded_too_soon();
    if (protection_ == nullptr && !source_.is_in_structure(*access_)) return used_by_scheme();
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
  static const event* last_write_to(const void* word, const event* end) {
    return last_in(journal_begin(), end,
                   [word](const event& it) { return it.address == word && is_atomic_write(it); });
  }
  // The scheme's latest `wanted` write of the node's address to a word that still has it at `time`.
  const event* announcement_at(const event& time, const auto& wanted) const {
    return last_in(journal_begin(), &time, [&](const event& it) {
      return is_atomic_write(it) && it.node == 0 && it.target == node_ && wanted(it) &&
             !source_.is_in_structure(it) && last_write_to(it.address, &time) == &it;
    });
  }
  [[nodiscard]] const event* last_read_by_scan(const void* word) const {
    return last_in(journal_begin(), freeing_, [this, word](const event& it) {
      return it.thread == freeing_->thread && it.address == word && is_atomic_read(it);
    });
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
                     {last_write_to(store->address, store), store, read}};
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
    const event* kept = announcement_at(*freeing_, [this](const event& it) {
      return it.thread == user_ && &it > start_ && last_read_by_scan(it.address) == nullptr;
    });
    if (kept != nullptr) {
      return diagnosis{text("Thread ", user_, " published node ", node_, " at step ", kept->step,
                            ", and thread ", freeing_->thread, " never read that word before the free."),
                       {kept}};
    }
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
    if (link->source.missed != 0) {
      return diagnosis{text("Thread ", user_, " read a stale link to node ", node_, " at step ", link->step,
                            ", after its retirement. The scheme needs a fence on each side: between the "
                            "announcement and that read, and between the unlink and the scan."),
                       {link, protection_}};
    }
    if (scheme_.needs_frontier && link->node != 0) return outside_frontier(*link);
    return diagnosis{
        text("Node ", node_, " was retired already when thread ", user_, " read a link to it at step ",
             link->step,
             ". Either that link was in a removed node, and the search has to notice, or the node "
             "was retired while a link still led to it."),
        {link, protection_}};
  }

  // Such a scheme lets a reader leave a removed node, so it has to keep that node's successors for it.
  [[nodiscard]] guess outside_frontier(const event& link) const {
    const event* removal = in_life_of(link.node, event_kind::retired);
    diagnosis found{text("Thread ", user_, " went from node ", link.node, " to node ", node_, " at step ",
                         link.step, ", when the second was retired already. Either the reader should have ",
                         "restarted there, or the frontier of the first node's unlink should have kept the ",
                         "second until the reader's own protection was seen. "),
                    {removal, &link, protection_}};
    if (removal != nullptr) add_fate_of_frontier(found, *removal);
    return add_what_scan_saw(found, protection_);
  }

  // The words in which the remover published its frontier, and what the scan later found in them.
  void add_fate_of_frontier(diagnosis& found, const event& removal) const {
    const event* entry =
        announcement_at(removal, [&](const event& it) { return it.thread == removal.thread; });
    for (const event* at = entry; at != nullptr && at < &removal; ++at) {
      if (at->thread != removal.thread || !is_atomic_write(*at) || source_.is_in_structure(*at)) continue;
      const event* read = last_read_by_scan(at->address);
      found.evidence.insert(found.evidence.end(),
                            {at, read, read != nullptr ? last_write_to(at->address, read) : nullptr});
    }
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
    const event* read = last_read_by_scan(announcement->address);
    found.sentences += text("Its announcement seems to be the write of step ", announcement->step,
                            ". Thread ", freeing_->thread);
    if (read == nullptr) {
      found.sentences += " never read that word before the free.";
      if (user_ == freeing_->thread) found.sentences += " A scan has to include its own thread.";
    } else if (read < announcement) {
      found.sentences += text(" last read that word at step ", read->step, ", which was earlier.");
      add_missed_handover(found, *read);
    } else {
      found.sentences +=
          text(" last read that word at step ", read->step,
               ", and freed the node all the same. Either the scan misjudged it, or it did not "
               "cover the node: see the loads that led to it, and what the scheme wrote and read in it.");
      add_what_announcement_rests_on(found, protection);
    }
    found.evidence.insert(found.evidence.end(), {announcement, read});
    return found;
  }

  // The user's last loads on its way to the node, and the scheme's last accesses to that node.
  void add_what_announcement_rests_on(diagnosis& found, const event* protection) const {
    constexpr int loads = 4;
    constexpr int accesses = 3;
    const event* at = protection;
    for (int i = 0; i < loads && (at = last_by_user(start_, at, is_atomic_read)) != nullptr; ++i)
      found.evidence.push_back(at);
    const auto add_accesses = [&](const auto& wanted) {
      const auto is_schemes = [&](const event& it) {
        return it.node == node_ && wanted(it) && !source_.is_in_structure(it);
      };
      add_last(found.evidence, accesses, is_schemes, freeing_);
    };
    add_accesses([](const event& it) { return is_atomic_write(it) || it.what == event_kind::wrote_field; });
    add_accesses([this](const event& it) { return it.thread == freeing_->thread && it.has_plain_value; });
  }

  // When the scan passed the user's word, the node may still have been protected in another.
  void add_missed_handover(diagnosis& found, const event& scan) const {
    const event* cover = announcement_at(scan, [&scan](const event& it) { return it.thread != scan.thread; });
    if (cover == nullptr) return;
    found.sentences += text(" At that time another word still had the node, from step ", cover->step,
                            " of thread ", cover->thread,
                            ", and the scan missed that too. Where protection passes from one word "
                            "to another, a scan has to read them in that order.");
    found.evidence.push_back(cover);
  }

  scheme_traits scheme_;
  const locations& source_;
  std::uint32_t node_;
  unsigned user_;
  const event* freeing_;
  const event* access_;
  const event* start_;
  const event* retiring_;
  const event* protection_;
};

}  // namespace

guess diagnose_use_after_free(const subject_type& pair, const finding& found, const locations& source) {
  if (found.kind != fault::use_after_free || found.node == 0) return std::nullopt;
  const event* freeing = last_in(journal_begin(), journal_end(), [&found](const event& it) {
    return it.node == found.node && is_any(it, {event_kind::released, event_kind::discarded});
  });
  const event* access =
      last_in(journal_begin(), journal_end(), [](const event& it) { return it.what != event_kind::failed; });
  if (freeing == nullptr || access == freeing) return std::nullopt;
  return freed_node(pair, found, source, *freeing, *access).diagnose();
}

}  // namespace smr::detail::check
