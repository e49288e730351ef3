// Every constant of the model. They describe four sockets of Xeon E7-8890 v4, at 2.2 GHz, under Linux.
//
// "Fitted" means chosen against the table in simulator/README.md. "Assumed" is an order of magnitude that the
// table says nothing about.
#pragma once

#include <cstddef>
#include <cstdint>

namespace smr::detail::sim {

using picoseconds = std::uint64_t;
inline constexpr picoseconds ns = 1000;

// The processor's data sheet: 32 KiB and 256 KiB for each core, and 60 MiB for its 24 cores.
inline constexpr std::size_t line_bytes = 64;
inline constexpr std::size_t l1_lines = (32 << 10) / line_bytes;
inline constexpr std::size_t l2_lines = (256 << 10) / line_bytes;
inline constexpr std::size_t l3_lines_per_core = (2560 << 10) / line_bytes;

// jemalloc 5.3 keeps up to 200 small objects of a size in a thread's cache, and flushes half of them.
inline constexpr std::size_t cached_objects = 200;

namespace cost {

// Fitted to one thread: an access that hits, with the instructions around it; and the driver's loop.
inline constexpr picoseconds access = 250;
inline constexpr picoseconds loop = 2 * ns;

// Assumed: about 12, 45 and 18 cycles at 3 GHz. The last is a fence or a read-modify-write on a line at hand.
inline constexpr picoseconds l2 = 4 * ns;
inline constexpr picoseconds l3 = 15 * ns;
inline constexpr picoseconds locked = 6 * ns;

// Assumed: about 135 ns from the own socket and 195 from another, with pages spread over four.
inline constexpr picoseconds memory = 180 * ns;

// Fitted to `none` at 24 threads, and at 48 and 96: taking a line from a core of this socket, and of another.
inline constexpr picoseconds near = 85 * ns;
inline constexpr picoseconds far = 240 * ns;

// Assumed: stores wait in a buffer, until they are this far behind. Loads do not overlap, which fits better.
inline constexpr picoseconds store_buffer = 2 * far;

// Assumed: the allocator's fast path; moving an object between a thread's cache and its arena; a fresh page.
inline constexpr picoseconds allocator = 5 * ns;
inline constexpr picoseconds arena = 10 * ns;
inline constexpr picoseconds page_fault = 1000 * ns;

// Linux's base_slice_ns on a machine of 8 or more CPUs, since 6.6.
inline constexpr picoseconds time_slice = 3'000'000 * ns;

// Assumed, all of them.
inline constexpr picoseconds pause = 20 * ns;
inline constexpr picoseconds system_call = 300 * ns;
inline constexpr picoseconds context_switch = 2000 * ns;
inline constexpr picoseconds interrupt = 1000 * ns;       // its way to a core, and again its handling there
inline constexpr picoseconds each_interrupt = 100 * ns;   // to a membarrier, for each core
inline constexpr picoseconds signal_sending = 1000 * ns;  // of which the process's signal lock is held for:
inline constexpr picoseconds signal_lock = 300 * ns;
inline constexpr picoseconds signal_handling = 1500 * ns;  // into the handler and out again

}  // namespace cost
}  // namespace smr::detail::sim
