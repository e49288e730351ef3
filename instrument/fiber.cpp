#include "instrument/fiber.hpp"

#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <cstdlib>
#include <utility>

namespace smr::detail::instrument {
namespace {

// The arguments of boot(), since makecontext passes only integers.
fiber* booting;
void (*booting_entry)();
ucontext_t creator;

}  // namespace

// swapcontext saves the signal mask by a system call, so it serves only to get onto the new stack once.
void fiber::adopt(std::span<std::byte> stack, void (*entry)()) {
  mprotect(stack.data(), static_cast<std::size_t>(getpagesize()), PROT_NONE);
  locals_.borrow_from_new_thread();
  ucontext_t fresh;
  getcontext(&fresh);
  fresh.uc_stack = {.ss_sp = stack.data(), .ss_flags = 0, .ss_size = stack.size()};
  fresh.uc_link = nullptr;
  makecontext(&fresh, boot, 0);
  booting = this;
  booting_entry = entry;
  swapcontext(&creator, &fresh);
}

void fiber::boot() {
  void (*const volatile entry)() = booting_entry;
  if (_setjmp(booting->entry_point_) == 0) setcontext(&creator);
  entry();
  std::abort();
}

void fiber::switch_to(fiber& next) {
  if (_setjmp(suspended_at_) == 0) next.resume();
}

void fiber::resume() {
  locals_.activate();
  _longjmp(std::exchange(from_entry_, false) ? entry_point_ : suspended_at_, 1);
}

}  // namespace smr::detail::instrument
