#include "checker/memory_model/store_buffer.hpp"

#include "checker/machine/execution.hpp"

namespace smr::detail::check {

void store_buffer::push(void* address, std::size_t bytes, std::uint64_t value, std::memory_order ordering,
                        bool on_own_stack) {
  if (size() == capacity) drain(1);
  if (clocks.tracking())
    assign(clocks.of_store(owner_, issued_ % capacity), clocks.released_by(owner_, ordering));
  entry& fresh = entries_[issued_++ % capacity] = {static_cast<std::byte*>(address), bytes, value, {}};
  filter_ |= filter_bit(address);
  if (!on_own_stack) return;
  fresh.replaced = read_memory(address, bytes);
  copy_word(address, &value, bytes);
}

void store_buffer::drain(std::size_t count) {
  for (; count > 0; --count) {
    const unsigned slot = drained_++ % capacity;
    const entry& oldest = entries_[slot];
    if (!oldest.replaced) copy_word(oldest.address, &oldest.value, oldest.bytes);
    if (clocks.tracking())
      word_access(owner_, oldest.address, oldest.bytes).land(clocks.of_store(owner_, slot));
    drained_at_.push_back(*clock_);
    journal.note_for(owner_, event_kind::drained, oldest.address, oldest.value);
  }
  if (empty()) filter_ = 0;
}
}  // namespace smr::detail::check
