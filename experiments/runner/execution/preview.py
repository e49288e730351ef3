"""What a sweep will cost."""

import math

from ...formats.text import counted
from .. import machine
from ..planning import cost
from ..planning.plan import Trial, grouped
from ..planning.planned_run import Run
from ..storage import destination

_DRIVERS_SHARE = 0.8  # Of the memory, at which a driver ends its trial.


def seconds_needed(trials: list[Trial], cpus: int = 0) -> float:
    cpus = cpus or machine.cpus()
    return sum(trial.seconds(cpus) for trial in trials)


def time_needed(trials: list[Trial], cpus: int = 0) -> str:
    seconds = math.ceil(seconds_needed(trials, cpus))
    if seconds < 120:
        return f"about {seconds} s"
    return f"about {seconds / 60:.0f} min" if seconds < 7200 else f"about {seconds / 3600:.1f} h"


def _mebibytes(size: float) -> str:
    return f"{size / 2**20:,.0f} MiB"


def _needs(run: Run, trials: list[Trial], further: list[Trial], memory: int) -> list[str]:
    """Lines that give the time and the memory. The `further` trials run only if `precision` asks."""
    catalogue, cpus = run.plan.catalogue, run.site.cpus
    peaks = [cost.peak_bytes(trial.settings, catalogue, cpus) for trial in trials]
    sliced = [trial for trial in trials if trial.slice_ms]
    structure = max((cost.structure_bytes(trial.settings, catalogue) for trial in trials), default=0)
    lines = [f"Time: {time_needed(trials, cpus)}, builds aside"]
    if further:
        lines.append(f"  For the precision, up to {counted(len(further), 'trial')} more, "
                     f"{time_needed(further, cpus)}.")
    available = f", of the machine's {_mebibytes(memory)}" if memory else ""
    lines.append(f"Memory: about {_mebibytes(max(peaks, default=0))} for the largest trial{available}")
    if sliced:
        panels = grouped(sliced, lambda trial: f"{trial.panel}#{trial.repetition}").values()
        together = max(sum(trial.peak_bytes for trial in panel) for panel in panels)
        lines.append(f"  The trials of a panel take turns in up to {_mebibytes(together)}, or in smaller "
                     "groups where that is not free.")
    if growing := sum(cost.grows(trial.settings, catalogue) for trial in trials):
        lines.append(f"  In {counted(growing, 'trial')} garbage has no bound. Without it, about "
                     f"{_mebibytes(structure)} would do.")
    if full := sum(0 < int(trial.settings.get("max_memory", _DRIVERS_SHARE * memory)) < peak
                   for trial, peak in zip(trials, peaks)):
        lines.append(f"  Expect {counted(full, 'trial')} to reach the memory limit.")
    return lines


def _show_for_paper(run: Run, cpus: int, memory: int = 0) -> None:
    """`memory` is 0 if it is not known."""
    there = Run(run.request, run.project, machine.Site({"machine_cpus": str(cpus)}, {}))
    trials = there.due([])
    print(f"On the paper's machine, with {cpus} CPUs: {counted(len(trials), 'trial')}")
    for line in _needs(there, trials, there.spare([]), memory):
        print(f"  {line}")


def show(run: Run) -> list[Trial]:
    """Prints and returns the trials still to run."""
    rows = destination.rows_so_far(run)
    trials = run.missing(rows)
    saved = len(run.due(rows)) - len(trials)
    for trial in trials:
        print(trial.command)
    print(f"Trials: {len(trials):,}" + (f", and {saved:,} already saved" if saved else ""))
    print(f"Binaries: {len({trial.triple for trial in trials}):,}")
    if run.request.simulation:
        print(f"Time: {time_needed(trials)}, builds, prefills and counted trials aside")
        return trials
    print(*_needs(run, trials, run.spare(rows), machine.memory_bytes()), sep="\n")
    if run.request.scale == "paper" and run.experiment.paper_machine:
        _show_for_paper(run, **run.experiment.paper_machine)
    return trials
