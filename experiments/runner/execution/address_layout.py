"""Gives the drivers of a group one random layout of their address spaces, where each would get its own.

Where the kernel places a process's libraries and heap changes the speed of a large tree by several percent.
Drivers with the same layout share that luck, so it cancels in their ratio. Each round draws another layout,
so that a result does not rest on a single one.
"""

import ctypes
import random
import resource

_ADDR_NO_RANDOMIZE = 0x0040000
_QUERY = 0xffffffff
# Without its own randomization, Linux starts the mappings below a gap for the stack. That gap is the limit on
# the stack's size, but no less than this.
_SMALLEST_GAP = 128 * 2**20
_personality = ctypes.CDLL(None).personality


def draw(generator: random.Random) -> int:
    """A layout, which is the size of that gap."""
    return generator.randrange(_SMALLEST_GAP, 2 * _SMALLEST_GAP, resource.getpagesize())


def adopt(layout: int) -> None:
    """Applies to the program that this process executes next.

    Where the system does not allow it, as under Docker's default rules, the kernel randomizes as usual.
    """
    hard_limit = resource.getrlimit(resource.RLIMIT_STACK)[1]
    if hard_limit != resource.RLIM_INFINITY and hard_limit < layout:
        return
    if _personality(ctypes.c_ulong(_personality(ctypes.c_ulong(_QUERY)) | _ADDR_NO_RANDOMIZE)) != -1:
        resource.setrlimit(resource.RLIMIT_STACK, (layout, hard_limit))
