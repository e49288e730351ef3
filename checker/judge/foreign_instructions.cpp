#include "checker/judge/foreign_instructions.hpp"

#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <stdexcept>
#include <string>

#include "instrument/binutils.hpp"

namespace smr::detail::check {

#if defined(__x86_64__)
namespace {

struct instruction {
  std::string_view name;
  std::string_view instead;
};

constexpr std::string_view own_counter = "count operations, or use std::chrono";
constexpr std::array foreign{
    instruction{"mfence", "use store_load_fence() or std::atomic_thread_fence()"},
    instruction{"cpuid", "to fence, use store_load_fence()"},
    instruction{"lock", "use atomic, atomic_pair or store_load_fence()"},
    instruction{"xchg", "use atomic::exchange()"},
    instruction{"syscall", "use membarrier() or common/signals.hpp"},
    instruction{"xbegin", "use common/transactions.hpp"},
    instruction{"rdtsc", own_counter},
    instruction{"rdtscp", own_counter},
    instruction{"rdrand", "use a seeded generator"},
};

std::map<std::uintptr_t, std::string> refusals;

void set_breakpoint(std::uintptr_t address) {
  const auto page_bytes = static_cast<std::uintptr_t>(getpagesize());
  if (mprotect(reinterpret_cast<void*>(address / page_bytes * page_bytes), page_bytes,
               PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
    throw std::runtime_error(refusals[address]);
  *reinterpret_cast<std::uint8_t*>(address) = 0xcc;  // int3
}

}  // namespace

void trap_foreign_instructions() {
  instrument::for_each_instruction([](std::uintptr_t address, std::string_view text) {
    const auto* found =
        std::ranges::find(foreign, text.substr(0, text.find_first_of(" \n")), &instruction::name);
    // An exchange of two registers is a compiler's padding.
    if (found == foreign.end() ||
        (found->name == "xchg" && text.find_first_of("(0") == std::string_view::npos))
      return;
    refusals[address] = "the checker cannot model the instruction `" + std::string(found->name) + "`; " +
                        std::string(found->instead);
    set_breakpoint(address);
  });
}

std::string_view refusal_at(const void* context) {
  const auto after =
      static_cast<std::uintptr_t>(static_cast<const ucontext_t*>(context)->uc_mcontext.gregs[REG_RIP]);
  const auto found = refusals.find(after - 1);
  return found != refusals.end() ? found->second : std::string_view();
}
#else
void trap_foreign_instructions() {}
std::string_view refusal_at(const void* /*context*/) { return {}; }
#endif

}  // namespace smr::detail::check
