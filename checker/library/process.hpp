// To the pair, each schedule is a new process: its globals start afresh, their constructors run at the start,
// and their destructors at the end.
#pragma once

#include <cstddef>
#include <cstdint>

#include "checker/machine/host_vector.hpp"
#include "checker/machine/random.hpp"

namespace smr::detail::check {

class simulated_process {
 public:
  using destructor = void (*)(void*);

  // What the stand-ins for the C library keep.
  std::uint64_t nanoseconds_slept = 0;
  random_bits random;

  // For thread 0, first and last in a schedule. The end fails if memory is left that no global leads to.
  void start();
  void end();
  // For a worker, last.
  void end_thread();

  void at_exit(destructor destroy, void* object);
  void at_thread_exit(destructor destroy, void* object);

  // As for pthread_key_create(). The reference lasts until the next call.
  unsigned create_key(destructor destroy);
  void delete_key(unsigned key) { key_destructors_.at(key) = nullptr; }
  void*& value_of_key(unsigned key);

 private:
  static constexpr unsigned whole_process = ~0U;
  struct exit_handler {
    unsigned thread;
    destructor destroy;
    void* object;
  };
  struct keyed_value {
    unsigned thread;
    unsigned key;
    void* value;
  };

  void run_exit_handlers(unsigned thread);

  host_vector<exit_handler> exit_handlers_;
  host_vector<destructor> key_destructors_;
  host_vector<keyed_value> keyed_values_;
};

}  // namespace smr::detail::check
