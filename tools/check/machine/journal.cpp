#include "tools/check/machine/journal.hpp"

#include <execinfo.h>

#include "tools/check/machine/arena.hpp"
#include "tools/check/machine/scheduler.hpp"

namespace smr::detail::check {

void event_journal::record(unsigned thread, deed what, const void* address, std::uint64_t value) {
  event entry{what, thread, scheduler.now(), address, value, 0, 0, {}};
  if (const block* holder = arena.block_around(address); holder != nullptr && holder->node != 0) {
    entry.node = holder->node;
    entry.offset = static_cast<std::uint32_t>(static_cast<const std::byte*>(address) - holder->start);
  }
  if (thread == running) {
    entry.thread = scheduler.self().id;
    backtrace(entry.callers.data(), static_cast<int>(entry.callers.size()));
  }
  events_.push_back(entry);
}

}  // namespace smr::detail::check
