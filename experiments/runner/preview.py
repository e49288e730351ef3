"""What a sweep will cost."""

import math

from ..formats.text import counted
from . import machine
from .plan import Trial
from .project import Catalogue

_BYTES_PER_KEY = 128  # An external tree has two nodes for each key.
_IDLE_BYTES = 16 * 2**20


def seconds_needed(trials: list[Trial]) -> float:
    return sum(trial.expected_seconds for trial in trials)


def time_needed(trials: list[Trial]) -> str:
    seconds = math.ceil(seconds_needed(trials))
    if seconds < 120:
        return f"about {seconds} s"
    return f"about {seconds / 60:.0f} min" if seconds < 7200 else f"about {seconds / 3600:.1f} h"


def _grows(trial: Trial, catalogue: Catalogue) -> bool:
    scheme = trial.settings["reclaimer"]
    return (scheme in catalogue.leaky or trial.settings["free"] == "never"
            or trial.settings["allocator"] == "bump" and trial.settings["free"] != "pool"
            or trial.settings["stalled"] != "0" and scheme not in catalogue.bounded)


def show(trials: list[Trial], saved: int, catalogue: Catalogue) -> None:
    for trial in trials:
        print(trial.command)
    print(f"Trials: {len(trials):,}" + (f", and {saved:,} already saved" if saved else ""))
    print(f"Binaries: {len({trial.triple for trial in trials}):,}")
    print(f"Time: {time_needed(trials)}, builds aside")
    largest = _IDLE_BYTES + _BYTES_PER_KEY * max((trial.prefill for trial in trials), default=0)
    print(f"Memory: about {largest / 2**20:,.0f} MiB for the largest structure, "
          f"of this machine's {machine.memory_bytes() / 2**20:,.0f} MiB")
    if growing := sum(_grows(trial, catalogue) for trial in trials):
        print(f"  In {counted(growing, 'trial')} garbage has no bound, and can grow until max_memory.")
