// Clocks, sleep and randomness, made to follow from the seed.
#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "checker/library/library.hpp"
#include "checker/machine/calls.hpp"
#include "checker/machine/execution.hpp"
#include "instrument/stand_in.hpp"

namespace smr::detail::check {
namespace {

constexpr std::uint64_t second = 1'000'000'000;
constexpr std::uint64_t step_ns = 1'000;

unsigned random_up_to(unsigned most) { return static_cast<unsigned>(process.random()) & most; }

}  // namespace

std::uint64_t clock_ns() {
  scheduler.step(step_kind::read);
  return second + scheduler.now() * step_ns + process.nanoseconds_slept;
}

void sleep_for(std::uint64_t duration_ns) {
  fence();
  yield();
  process.nanoseconds_slept += duration_ns;
}

void sleep_until(const timespec& time) {
  const std::uint64_t now = clock_ns();
  const auto then =
      static_cast<std::uint64_t>(time.tv_sec) * second + static_cast<std::uint64_t>(time.tv_nsec);
  sleep_for(std::max(now, then) - now);
}

SMR_STAND_IN(int, rand) { return static_cast<int>(random_up_to(RAND_MAX)); }
SMR_STAND_IN(long, random) { return random_up_to(INT32_MAX); }
// These three are std::random_device.
SMR_STAND_IN(unsigned, _ZNSt13random_device9_M_getvalEv) { return random_up_to(UINT32_MAX); }
SMR_STAND_IN(void, _ZNSt13random_device7_M_initERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE) {}
SMR_STAND_IN(void, _ZNSt13random_device7_M_finiEv) {}

}  // namespace smr::detail::check
