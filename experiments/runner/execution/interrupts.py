"""Ctrl-C and SIGTERM, each of which raises KeyboardInterrupt in the runner.

Python prints and then ignores an exception in a finalizer or in a hook of fork(), where a sweep of short
trials spends some of its time. An interrupt must not end there.
"""

import contextlib
import signal
import sys
from collections.abc import Iterable, Iterator

SIGNALS = (signal.SIGINT, signal.SIGTERM)

_RETRY_SECONDS = 0.001


def install() -> None:
    usual_hook = sys.unraisablehook

    def raise_again_soon(ignored: "sys.UnraisableHookArgs") -> None:
        if not issubclass(ignored.exc_type, KeyboardInterrupt):
            usual_hook(ignored)
            return
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = raise_again_soon


@contextlib.contextmanager
def deferred() -> Iterator[Iterable[int]]:
    """Around the start of a child, which has to restore the signal mask that this gives."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        yield mask
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
