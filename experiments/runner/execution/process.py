"""A driver's process, which runs to its end or one turn at a time.

The driver's side of the protocol is in microbench/trial/turns.hpp.
"""

import contextlib
import ctypes
import os
import select
import signal
import socket
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...formats.text import one_line
from .. import machine
from . import address_layout, interrupts

_POLL_SECONDS = 1.0
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


@dataclass(frozen=True)
class Exit:
    code: int | None  # None if it ran out of time; negative for a signal.
    output: str
    messages: list[str]
    out_of_memory: bool  # Whether the kernel killed any process for want of memory while this one lived.


def _prepare_child(layout: int | None, mask: Iterable[int]) -> None:
    for number in interrupts.SIGNALS:  # This drops one that came before the child had its own group.
        signal.signal(number, signal.SIG_IGN)
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    # Else a trial that hangs would outlive a killed runner, and spin beside the next one.
    _prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if layout:
        address_layout.adopt(layout)


def _is_stopped(process: str) -> bool:
    """Whether the process or a descendant is stopped. Under perf, the driver is such a descendant."""
    try:
        children = Path(f"/proc/{process}/task/{process}/children")
        return (Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[0] == b"T"
                or children.exists() and any(map(_is_stopped, children.read_text().split())))
    except OSError:
        return False


class Process:
    """Starts at once. Closing it kills it, unless it has ended."""

    def __init__(self, command: list[str], seconds_allowed: float, folder: Path | None = None,
                 layout: int | None = None) -> None:
        """The time in which it waits for a turn or is suspended does not count towards `seconds_allowed`."""
        self.exit: Exit | None = None
        self._seconds_left = seconds_allowed
        self._is_waiting = False
        self._kills_before = machine.out_of_memory_kills()
        self._socket, theirs = socket.socketpair()
        with theirs, interrupts.deferred() as mask:
            # In its own process group, so that Ctrl-C reaches the runner alone and is not saved as a crash.
            self._child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=folder,
                process_group=0, preexec_fn=lambda: _prepare_child(layout, mask), pass_fds=[theirs.fileno()],
                env=os.environ | {"SMRBENCH_TURNS": str(theirs.fileno())})
        self._printed = {pipe.fileno(): bytearray() for pipe in (self._child.stdout, self._child.stderr)
                         if pipe}
        self._open_pipes = set(self._printed)
        self._poll = select.poll()
        for descriptor in (*self._printed, self._socket.fileno()):
            self._poll.register(descriptor, select.POLLIN)

    def close(self) -> None:
        with self._child, self._socket:
            if self._child.poll() is None:
                os.killpg(self._child.pid, signal.SIGKILL)

    def resident_bytes(self) -> int:
        return 0 if self.exit else machine.resident_bytes(self._child.pid)

    def advance(self) -> None:
        """Lets it run until it waits for its next turn, or has ended."""
        was_waiting, self._is_waiting = self._is_waiting, False
        if was_waiting:
            with contextlib.suppress(ConnectionError):  # It was killed while it waited.
                self._socket.send(b".", socket.MSG_NOSIGNAL)
        while not (self._is_waiting or self.exit):
            if was_waiting:
                # Repeated, in case a stray SIGCONT made it look for its turn too early and stop again.
                self._child.send_signal(signal.SIGCONT)
            start = time.monotonic()
            self._listen(start + min(self._seconds_left, _POLL_SECONDS))
            spent = time.monotonic() - start
            if spent < 2 * _POLL_SECONDS and (self._is_waiting or not _is_stopped(str(self._child.pid))):
                self._seconds_left -= spent
            if self._child.returncode is not None and not self._open_pipes or self._seconds_left <= 0:
                self._end()

    def finish(self) -> Exit:
        while not self.exit:
            self.advance()
        return self.exit

    def _listen(self, deadline: float) -> None:
        """Returns when it waits for a turn, when it has exited, or at the deadline."""
        while self._open_pipes and not self._is_waiting and (seconds := deadline - time.monotonic()) > 0:
            for descriptor, _ in self._poll.poll(1000 * seconds):
                self._read(descriptor)
        if not self._open_pipes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(max(deadline - time.monotonic(), 0))

    def _read(self, descriptor: int) -> None:
        try:
            data = os.read(descriptor, 1 << 16)
        except ConnectionError:
            data = b""
        if not data:
            self._poll.unregister(descriptor)
            self._open_pipes.discard(descriptor)
        elif descriptor in self._printed:
            self._printed[descriptor] += data
        elif self._child.returncode is None:
            # It is about to stop itself. The next turn may begin only once all its threads have.
            os.waitid(os.P_PID, self._child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            self._is_waiting = True

    def _end(self) -> None:
        output, messages = (data.decode(errors="replace") for data in self._printed.values())
        self.exit = Exit(self._child.poll(), output,
                         [one_line(line) for line in messages.splitlines() if line.strip()],
                         machine.out_of_memory_kills() > self._kills_before)
        self.close()


def run(command: list[str], seconds_allowed: float, folder: Path | None = None) -> Exit:
    with contextlib.closing(Process(command, seconds_allowed, folder)) as process:
        return process.finish()
