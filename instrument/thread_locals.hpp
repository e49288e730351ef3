// What `thread_local`, errno and pthread_self() mean in a fiber. Each fiber borrows all of it from a real
// thread that does nothing, by pointing the processor's thread register there.
#pragma once

#include <cstddef>

namespace smr::detail::instrument {

// As constructed, it stands for those of the calling thread.
class thread_locals {
 public:
  thread_locals();

  void borrow_from_new_thread();
  // Gives the program's thread-local variables their first values.
  void reset() const;
  void activate() const;

 private:
  std::byte* thread_pointer_;
};

}  // namespace smr::detail::instrument
