#include "checker/report/weak_report.hpp"

#include <algorithm>
#include <map>
#include <span>
#include <string>

namespace smr::detail::check {
namespace {

constexpr std::size_t most_reported = 3;

// The stores, and the loads that read them, through which the missed store could have been passed to the
// thread of the access. It is empty if there is no such chain.
selection chain_between(const event& missed, const event& access) {
  std::map<unsigned, selection> threads{{missed.thread, {}}};
  std::map<std::uint32_t, selection> stores;
  for (const event& it : std::span(&missed + 1, &access)) {
    if (const auto source = stores.find(it.source.read);
        source != stores.end() && !threads.contains(it.thread))
      (threads[it.thread] = source->second).push_back(&it);
    if (const auto known = threads.find(it.thread); known != threads.end() && it.source.written != 0)
      (stores[it.source.written] = known->second).push_back(&it);
  }
  return threads[access.thread];
}

bool fences_between(const event& first, const event& last, unsigned thread) {
  return std::any_of(&first, &last, [thread](const event& it) {
    return it.thread == thread && it.what == event_kind::fenced;
  });
}

std::string place_of(const event& it, const locations& source) {
  const std::string place = source.of(it);
  return place.substr(0, place.find(' '));
}

std::string by_stronger_orders(const selection& chain, const locations& source) {
  std::string advice;
  for (std::size_t i = 0; i < chain.size(); ++i) {
    const bool is_store = i % 2 == 0;
    const order used = chain[i]->source.ordering;
    if (is_store ? releases(used) : acquires(used)) continue;
    advice += (advice.empty() ? "" : " and ") + std::string(is_store ? "release" : "acquire") + " at " +
              place_of(*chain[i], source);
  }
  return advice;
}

std::string by_fences(const event& missed, const event& access, const locations& source) {
  const std::string here = "a seq_cst fence before " + place_of(access, source);
  const std::string there = "a seq_cst fence after " + place_of(missed, source);
  if (missed.source.ordering == order::seq_cst || fences_between(missed, access, missed.thread))
    return here + ", or seq_cst there";
  if (access.source.ordering == order::seq_cst) return there + ", or seq_cst there";
  return fences_between(missed, access, access.thread) ? there : there + " and " + here;
}

// Whether the access is to the finding's node, has that node as its value, or involves the thread that
// retired or used it.
bool concerns(const event& access, const finding& found, const event* retirement) {
  const event* missed = store_missed_by(access);
  return (found.node != 0 && (access.node == found.node || access.target == found.node)) ||
         access.thread == found.thread || (missed != nullptr && missed->thread == found.thread) ||
         (retirement != nullptr && access.thread == retirement->thread && access.step > retirement->step);
}

}  // namespace

selection weak_accesses_behind(const finding& found) {
  selection chosen;
  for (const event& it : journal.events()) {
    if (it.source.missed != 0 || it.what == event_kind::failed_spuriously) chosen.push_back(&it);
  }
  const auto leave_out = [&chosen](const auto& is_aside) {
    if (chosen.size() > most_reported && !std::ranges::all_of(chosen, is_aside))
      std::erase_if(chosen, is_aside);
  };
  const event* birth = in_life_of(found.node, event_kind::created);
  const event* retirement = in_life_of(found.node, event_kind::retired);
  leave_out([&](const event* it) { return !concerns(*it, found, retirement); });
  leave_out([birth](const event* it) { return birth != nullptr && it->step < birth->step; });
  if (chosen.size() > most_reported) chosen.erase(chosen.begin(), chosen.end() - most_reported);
  return chosen;
}

const event* store_missed_by(const event& access) {
  const auto is_it = [&access](const event& it) { return it.source.written == access.source.missed; };
  const auto found = std::ranges::find_if(journal.events(), is_it);
  return access.source.missed != 0 && found != journal.events().end() ? &*found : nullptr;
}

void print_prevention(std::ostream& out, const event& access, const locations& source) {
  out << "  Step " << access.step;
  if (access.what == event_kind::failed_spuriously) {
    out << " is a compare_exchange_weak at " << place_of(access, source)
        << " that failed for no reason. Prevent it with compare_exchange_strong.\n";
    return;
  }
  const event* missed = store_missed_by(access);
  out << (access.source.written != 0 ? " wrote ahead of " : " read a stale value, from before ");
  if (missed == nullptr) {
    out << "a much earlier store.\n";
    return;
  }
  out << "the store of step " << missed->step << ". Prevent it with ";
  if (const std::string orders = by_stronger_orders(chain_between(*missed, access), source); !orders.empty())
    out << orders << "; or with ";
  out << by_fences(*missed, access, source) << ".\n";
}

}  // namespace smr::detail::check
