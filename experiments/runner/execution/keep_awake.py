"""Keeps the CPUs from going idle between two turns. Run as a script, it is the program that does so.

A virtual CPU that halts gives up its place on the host, and wakes up nearer to the others or further away.
Each turn would then run on another machine, and on average on a faster one than an unsliced trial does.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def all_cpus() -> Iterator[None]:
    """For as long as it lasts, a process on each allowed CPU takes the time that nobody else wants."""
    with subprocess.Popen([sys.executable, "-I", "-S", __file__, str(os.getpid())], process_group=0,
                          stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            os.killpg(helper.pid, signal.SIGKILL)


def _occupy(cpu: int, parent: int) -> None:
    """Until the parent has ended. If the system refuses the lowest priority, it raises and takes nothing."""
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    # Even that priority has a small share. Without yielding, it would take it in one piece, from a worker.
    while os.getppid() == parent:
        os.sched_yield()


def _main(runner: int) -> None:
    first, *others = sorted(os.sched_getaffinity(0))
    own = os.getpid()
    for cpu in others:
        if os.fork() == 0:
            return _occupy(cpu, own)
    _occupy(first, runner)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
