// The processor's own transactions: Intel RTM on x86-64, and POWER8 HTM. Each build has at most one of them,
// under the name `processor`.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <string_view>

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__powerpc64__)
#include <sys/auxv.h>
#endif

#include "common/htm/outcome.hpp"
#include "common/settings.hpp"
#include "common/sync.hpp"

namespace smr::detail {

// In both back ends an abort undoes everything since begin(), registers included, and begin() returns again,
// this time false.
#if defined(__x86_64__)

// In assembly, because the intrinsics would need -mrtm and so depend on the machine that builds.
struct processor {
  static constexpr htm_backend backend = htm_backend::rtm;
  static constexpr std::size_t line_bytes = 64;

  static bool advertised() {
    unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) != 0 && (ebx & bit_RTM) != 0;
  }

  [[gnu::always_inline]] static bool begin(tx_outcome& failure) {
    constexpr unsigned started = ~0U;
    unsigned status = started;
    asm volatile("xbegin 1f\n1:" : "+a"(status) : : "memory");
    if (status == started) [[likely]]
      return true;
    failure = decode(status);
    return false;
  }
  [[gnu::always_inline]] static void commit() { asm volatile("xend" : : : "memory"); }
  template <tx_outcome Why>
  [[gnu::always_inline]] static void abort() {
    asm volatile("xabort %0" : : "i"(static_cast<unsigned>(Why)) : "memory");
  }

  static constexpr tx_outcome decode(unsigned status) {
    constexpr unsigned explicit_bit = 1, conflict_bit = 4, capacity_bit = 8;
    if ((status & explicit_bit) != 0) return outcome_of_code(status >> 24);
    if ((status & capacity_bit) != 0) return tx_outcome::capacity;
    return (status & conflict_bit) != 0 ? tx_outcome::conflict : tx_outcome::spurious;
  }
};

#elif defined(__powerpc64__)

// In assembly too: the builtins need -mcpu=power8 or power9.
#define SMR_POWER8(instruction) ".machine push\n.machine power8\n" instruction "\n.machine pop\n"

// The POWER manual numbers bits from the most significant one.
constexpr std::uint32_t power_bit(unsigned number) { return 0x8000'0000U >> number; }

struct processor {
  static constexpr htm_backend backend = htm_backend::power;
  static constexpr std::size_t line_bytes = 128;

  // A POWER9 that cannot suspend a transaction, which we never ask of it, has only the second bit.
  static constexpr bool advertised(unsigned long capabilities = getauxval(AT_HWCAP2)) {
    return (capabilities & (PPC_FEATURE2_HAS_HTM | PPC_FEATURE2_HTM_NO_SUSPEND)) != 0;
  }

  [[gnu::always_inline]] static bool begin(tx_outcome& failure) {
    constexpr std::uint32_t failed = power_bit(2);  // of the condition register
    std::uint32_t status = 0;
    asm volatile(SMR_POWER8("tbegin. 0") "mfocrf %0, 128" : "=r"(status) : : "cr0", "memory");
    if ((status & failed) == 0) [[likely]]
      return true;
    asm volatile("mfspr %0, 131" : "=r"(status));
    failure = decode(status);
    return false;
  }
  [[gnu::always_inline]] static void commit() { asm volatile(SMR_POWER8("tend. 0") : : : "cr0", "memory"); }
  template <tx_outcome Why>
  [[gnu::always_inline]] static void abort() {
    asm volatile(SMR_POWER8("tabort. %0") : : "b"(static_cast<unsigned>(Why)) : "cr0", "memory");
  }

  // `status` is register 131, the upper half of TEXASR, whose top byte is the code given to tabort.
  static constexpr tx_outcome decode(std::uint32_t status) {
    constexpr std::uint32_t explicit_bit = power_bit(31), capacity_bit = power_bit(10),
                            conflict_bits = power_bit(12) | power_bit(13);
    if ((status & explicit_bit) != 0) return outcome_of_code(status >> 24);
    if ((status & capacity_bit) != 0) return tx_outcome::capacity;
    return (status & conflict_bits) != 0 ? tx_outcome::conflict : tx_outcome::spurious;
  }
};

#undef SMR_POWER8

#else

struct processor {
  static constexpr htm_backend backend = htm_backend::emulated;
  static constexpr std::size_t line_bytes = 64;

  static bool advertised() { return false; }
  static bool begin(tx_outcome& failure) {
    failure = tx_outcome::spurious;
    return false;
  }
  static void commit() {}
  template <tx_outcome Why>
  static void abort() {}
};

#endif

// Microcode can advertise transactions and abort them all, so one has to be seen to commit. A few may be lost
// to interrupts.
template <class Processor>
bool probe_commits() {
  for (int probe = 0; probe < 1000; ++probe) {
    if (tx_outcome failure{}; Processor::begin(failure)) {
      Processor::commit();
      return true;
    }
  }
  return false;
}

// Empty if `wanted`, which is rtm or power, works here.
template <class Processor>
std::string_view why_unusable(htm_backend wanted) {
  if (trace::enabled) return "the checker runs only the emulation";
  if (wanted != Processor::backend) return "this program was built for another kind of processor";
  if (!Processor::advertised()) return "this processor does not offer it";
  return probe_commits<Processor>() ? "" : "this processor advertises it, but aborts every transaction";
}

// Inside a hardware transaction accesses need no ordering: its two ends are barriers.
struct hardware_access {
  static std::uintptr_t load(const atomic<std::uintptr_t>& word) { return word.load(relaxed); }
  static void store(atomic<std::uintptr_t>& word, std::uintptr_t value) { word.store(value, relaxed); }
  template <class T>
  static T load_constant(const T& field) {
    return field;
  }
  template <tx_outcome Why>
  [[noreturn]] static void abort() {
    processor::abort<Why>();
    __builtin_trap();
  }
};

}  // namespace smr::detail
