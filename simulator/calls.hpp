// What the simulator's shadow headers ask of the machine, beyond instrument/calls.hpp.
#pragma once

#include <cstddef>

namespace smr::detail::sim {

void fence();
void membarrier();
void pause();
void yield();
// For a read-modify-write that the caller then makes, with nothing in between.
void announce_update(const void* address);

void* allocate_node(std::size_t bytes);
void deallocate_node(void* node);
// The place of this call tells the node's type.
void note_node(const void* node);

}  // namespace smr::detail::sim
