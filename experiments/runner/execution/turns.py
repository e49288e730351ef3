"""Runs the drivers of one group in turns, so that a change in the machine's speed hits them all alike.

Each round starts new processes, because some of the noise differs from process to process."""

import contextlib
import random
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ...formats import columns
from ...formats.text import say
from .. import machine
from ..planning import cost
from ..planning.plan import Trial, without_revision
from . import address_layout, keep_awake
from .process import Process
from .single_trial import Outcome, outcome

_MEMORY_SHARE = 0.8  # Of what is available, at which the largest driver has to leave the group.


def _shuffled(paths: Sequence[Sequence[str]], generator: random.Random) -> list[int]:
    """A random order of the indices, in which those whose paths begin alike stay together."""
    sort_keys = {name: generator.random() for name in sorted({name for names in paths for name in names})}
    return sorted(range(len(paths)), key=lambda index: [sort_keys[name] for name in paths[index]])


def schedule(trials: Sequence[Trial], generator: random.Random) -> Iterator[int]:
    """The index of the trial that gets each turn.

    A random order is followed by its reverse, so a steady drift favours nobody. The trials of a block stay
    together in it, as do the two versions of a point. A trial with fewer turns than another has them spread
    evenly over the same time. Two trials simply alternate: reversing their order would join two turns of
    each into one of twice the length, which cancels less.
    """
    counts = [trial.turns for trial in trials]
    paths = [(f"block {trial.block}", without_revision(trial), trial.id) for trial in trials]
    cycles = max(counts)

    def turns_before(index: int, cycle: int) -> int:
        return (2 * cycle * counts[index] + cycles) // (2 * cycles)

    order = _shuffled(paths, generator)
    for cycle in range(cycles):
        if cycle and len(trials) > 2:
            order = order[::-1] if cycle % 2 else _shuffled(paths, generator)
        yield from (index for index in order if turns_before(index, cycle + 1) > turns_before(index, cycle))


def _may_be_the_groups_fault(found: Outcome) -> bool:
    """A driver's default memory limit follows the free memory, of which the others held some."""
    status = found.row["status"]
    reached_its_own_limit = "max_memory" in found.trial.settings and bool(found.messages)
    return (status in (columns.SUSPENDED, columns.REFUSED)
            or status == columns.MEMORY_LIMIT and not reached_its_own_limit)


class _Group:
    def __init__(self, trials: Sequence[Trial]) -> None:
        self.trials = trials
        self.processes: dict[int, Process] = {}  # Those that have started and not ended, by index.
        self._resident: dict[int, int] = {}
        self._memory_limit = _MEMORY_SHARE * machine.available_bytes()

    def close(self) -> None:
        for index in list(self.processes):
            self._remove(index)

    def advance(self, index: int) -> Iterator[Outcome]:
        """Gives that driver a turn, and yields its outcome if it has thereby ended."""
        if not (process := self.processes.get(index)):
            return
        process.advance()
        if not process.exit:
            self._resident[index] = process.resident_bytes()
            self._keep_within_memory()
            return
        self._remove(index)
        found = outcome(self.trials[index], process.exit)
        if _may_be_the_groups_fault(found):
            say(f"{found.row['status']} in its group: {found.trial.command}: {found.row.get('detail', '')}")
        else:
            yield found

    def _keep_within_memory(self) -> None:
        """The estimates by which the group was formed can be too low."""
        if len(self._resident) > 1 and sum(self._resident.values()) > self._memory_limit:
            largest = max(self._resident, key=self._resident.__getitem__)
            say(f"too large for its group: {self.trials[largest].command}")
            self._remove(largest)

    def _remove(self, index: int) -> None:
        self.processes.pop(index).close()
        self._resident.pop(index, None)


def _fill_every_cpu(trials: Sequence[Trial]) -> bool:
    """Keeping a spare CPU awake would take speed from one that shares its core or its power."""
    cpus = machine.cpus()
    return all(min(cost.busy_threads(trial.settings), cost.usable_cpus(trial.settings, cpus)) >= cpus
               for trial in trials)


def run(trials: Sequence[Trial], binary_of: Callable[[Trial], Path]) -> Iterator[Outcome]:
    """Yields each outcome as its driver ends. A trial that gets none has to be repeated alone."""
    awake = keep_awake.all_cpus() if _fill_every_cpu(trials) else contextlib.nullcontext()
    generator = random.Random("".join(trial.id for trial in trials))
    layout = address_layout.draw(generator)
    with awake, contextlib.closing(_Group(trials)) as group:
        for index, trial in enumerate(trials):
            group.processes[index] = Process([str(binary_of(trial)), *trial.arguments], trial.seconds_allowed,
                                             layout=layout)
            yield from group.advance(index)  # The prefill and the warm-up.
        for index in schedule(trials, generator):
            yield from group.advance(index)
        while group.processes:
            yield from group.advance(min(group.processes))  # The checks and the teardown.
