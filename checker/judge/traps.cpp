#include "checker/judge/traps.hpp"

#include <cxxabi.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "checker/machine/execution.hpp"
#include "instrument/binutils.hpp"

namespace smr::detail::check {

#if defined(__x86_64__)
namespace {

struct foreign_instruction {
  std::string_view name;
  std::string_view instead;
};

constexpr std::string_view own_counter = "count operations, or use std::chrono";
constexpr std::array foreign{
    foreign_instruction{"mfence", "use store_load_fence() or std::atomic_thread_fence()"},
    foreign_instruction{"cpuid", "to fence, use store_load_fence()"},
    foreign_instruction{"lock", "use atomic, atomic_pair or store_load_fence()"},
    foreign_instruction{"xchg", "use atomic::exchange()"},
    foreign_instruction{"syscall", "use membarrier() or common/signals.hpp"},
    foreign_instruction{"xbegin", "use common/transactions.hpp"},
    foreign_instruction{"rdtsc", own_counter},
    foreign_instruction{"rdtscp", own_counter},
    foreign_instruction{"rdrand", "use a seeded generator"},
};

// Functions that only compute, or that end the program anyway. Any other may make a system call. Those of the
// allocator are listed because they check for themselves, which is faster.
constexpr std::string_view harmless_functions =
    " memcpy memmove memset memcmp bcmp memchr memrchr strlen strnlen strcmp strncmp strchr strrchr strstr "
    "strcpy"
    " strncpy bsearch tolower toupper abs labs llabs sqrt cbrt exp exp2 log log2 log10 pow floor ceil round "
    "trunc"
    " fmod fmin fmax sqrtf expf logf log2f powf floorf ceilf __tsan_memcpy __tsan_memmove __tsan_memset"
    " __errno_location pthread_self pthread_getspecific __sigsetjmp _setjmp siglongjmp longjmp _longjmp"
    " __dynamic_cast abort __assert_fail __stack_chk_fail malloc free ";
constexpr std::array harmless_in_cpp{"std::_Rb_tree_",
                                     "std::_Hash_bytes",
                                     "std::__detail::_List_node_base",
                                     "std::uncaught_exception",
                                     "std::terminate",
                                     ">::compare(",
                                     ">::find(",
                                     "operator new",
                                     "operator delete"};

// A call, or a jump in place of one, of five bytes.
struct library_call {
  std::uintptr_t target;
  bool returns_here;
  std::string words;  // They complete "a thread".
};
constexpr std::uintptr_t call_bytes = 5;

std::map<std::uintptr_t, std::string> refusals;
std::map<std::uintptr_t, library_call> library_calls;

void set_breakpoint(std::uintptr_t address) {
  const auto page_bytes = static_cast<std::uintptr_t>(getpagesize());
  if (mprotect(reinterpret_cast<void*>(address / page_bytes * page_bytes), page_bytes,
               PROT_READ | PROT_WRITE | PROT_EXEC) != 0)
    throw std::runtime_error("this system does not let the checker set breakpoints in the pair's code");
  *reinterpret_cast<std::uint8_t*>(address) = 0xcc;  // int3
}

void note_if_foreign(std::uintptr_t address, std::string_view text) {
  const auto* found =
      std::ranges::find(foreign, text.substr(0, text.find_first_of(" \n")), &foreign_instruction::name);
  // An exchange of two registers is a compiler's padding.
  if (found == foreign.end() || (found->name == "xchg" && text.find_first_of("(0") == std::string_view::npos))
    return;
  refusals[address] = "the checker cannot model the instruction `" + std::string(found->name) + "`; " +
                      std::string(found->instead);
}

// The function in an instruction such as "call 401030 <write@plt>", if it is a library's or a stand-in for
// one.
std::optional<std::string> library_function_in(std::string_view text) {
  constexpr std::string_view stand_in = "smr_checked_";
  const std::size_t start = text.find('<') + 1;
  std::string_view symbol = text.substr(start, text.find('>', start) - start);
  if (start == 0 || (!symbol.ends_with("@plt") && !symbol.starts_with(stand_in))) return std::nullopt;
  if (symbol.starts_with(stand_in)) symbol.remove_prefix(stand_in.size());
  std::string name(symbol.substr(0, symbol.find('@')));
  if (char* plain =
          name.starts_with("_Z") ? abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr) : nullptr) {
    name = plain;
    std::free(plain);
  }
  return name;
}

bool is_harmless(const std::string& function) {
  return harmless_functions.find(" " + function + " ") != std::string_view::npos ||
         std::ranges::any_of(harmless_in_cpp,
                             [&](const char* part) { return function.find(part) != function.npos; });
}

void note_if_library_call(std::uintptr_t address, std::string_view text) {
  constexpr std::uint8_t call = 0xe8;
  constexpr std::uint8_t jump = 0xe9;
  const auto* code = reinterpret_cast<const std::uint8_t*>(address);
  const std::optional<std::string> function =
      *code == call || *code == jump ? library_function_in(text) : std::nullopt;
  if (!function || is_harmless(*function)) return;
  std::int32_t distance = 0;
  std::memcpy(&distance, code + 1, sizeof distance);
  library_calls[address] = {address + call_bytes + distance, *code == call,
                            "called " + function->substr(0, function->find('(')) + "()"};
}

}  // namespace

void set_traps() {
  bool has_sections = false;
  instrument::for_each_instruction([&has_sections](std::uintptr_t address, std::string_view text) {
    note_if_foreign(address, text);
    note_if_library_call(address, text);
    has_sections |= text.find("instrument17register_sections") != std::string_view::npos;
  });
  if (!has_sections) library_calls.clear();
  for (const auto& each : refusals) set_breakpoint(each.first);
  for (const auto& each : library_calls) set_breakpoint(each.first);
}

bool handle_trap(void* context) {
  greg_t* registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
  const auto address = static_cast<std::uintptr_t>(registers[REG_RIP]) - 1;
  if (const auto refused = refusals.find(address); refused != refusals.end() && scheduler.running())
    fail(fault::misuse, refused->second);
  const auto found = library_calls.find(address);
  if (found == library_calls.end()) return false;
  if (scheduler.running()) scheduler.enter_kernel(found->second.words);
  if (found->second.returns_here) {
    registers[REG_RSP] -= sizeof(std::uintptr_t);
    *reinterpret_cast<std::uintptr_t*>(registers[REG_RSP]) = address + call_bytes;
  }
  registers[REG_RIP] = static_cast<greg_t>(found->second.target);
  return true;
}
#else
void set_traps() {}
bool handle_trap(void* /*context*/) { return false; }
#endif

}  // namespace smr::detail::check
