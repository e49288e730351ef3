// A jump to a checkpoint that is not set could go anywhere, or even seem to work. Here it is a finding.
#include <csetjmp>
#include <cstring>

#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"
#include "instrument/stand_in.hpp"

namespace smr::detail::check {
namespace {

// The registers that sigsetjmp() saves come first, and never all have the same value.
constexpr std::size_t saved_bytes = sizeof(__jmp_buf);

bool is_set(const void* place) {
  const auto* bytes = static_cast<const std::byte*>(place);
  return std::memcmp(bytes, bytes + 1, saved_bytes - 1) != 0;
}

}  // namespace

void checkpoint_expired(void* place, std::size_t bytes) {
  std::memset(place, 0, std::min(bytes, saved_bytes));
}

SMR_STAND_IN(void, siglongjmp, sigjmp_buf place, int value) {
  if (!is_set(place))
    fail(fault::crash, "a thread jumped to a checkpoint that is not set, before its run() or after it");
  journal.note(event_kind::restarted);
  siglongjmp(place, value);
}

}  // namespace smr::detail::check
