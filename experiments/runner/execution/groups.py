"""Which trials take turns with each other: those of a panel in one round, as far as they fit the machine."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .. import machine
from ..planning import cost
from ..planning.plan import Trial, grouped, without_revision

_MEMORY_SHARE = 0.5  # The estimates are rough.
_FILES_PER_DRIVER = 3
_NO_ROOM = "no other trial of its block fits on the machine beside it"


class Capacity(NamedTuple):
    """What the drivers of one group may take together."""
    memory: float
    threads: int
    drivers: int

    def holds(self, trials: Sequence[Trial]) -> bool:
        return (len(trials) <= self.drivers and sum(trial.peak_bytes for trial in trials) <= self.memory
                and sum(cost.all_threads(trial.settings) for trial in trials) <= self.threads)


def capacity_here() -> Capacity:
    return Capacity(_MEMORY_SHARE * machine.available_bytes(), machine.most_threads() // 2,
                    machine.most_open_files() // 2 // _FILES_PER_DRIVER)


@dataclass(frozen=True)
class Group:
    trials: list[Trial]
    # Of a block that was split. It runs in all the block's groups, and is among the `trials` of the first.
    reference: Trial | None = None

    @property
    def drivers(self) -> list[Trial]:
        if self.reference and self.reference not in self.trials:
            return [self.reference, *self.trials]
        return self.trials

    @property
    def id(self) -> str:
        return "g" + hashlib.sha256("".join(trial.id for trial in self.drivers).encode()).hexdigest()[:16]


def _packed(units: Iterable[list[Trial]], capacity: Capacity, beside: list[Trial]) -> list[list[Trial]]:
    """The units in their order, joined for as long as they fit together with `beside`."""
    packs: list[list[Trial]] = []
    for unit in units:
        if packs and capacity.holds(beside + packs[-1] + unit):
            packs[-1] += unit
        else:
            packs.append(list(unit))
    return packs


def _split(block: list[Trial], capacity: Capacity) -> Iterator[Group]:
    """The old and the new version of a trial stay together. The smallest trial is the reference."""
    reference = min(block, key=lambda trial: (trial.peak_bytes, trial.point))
    units = sorted(grouped(block, without_revision).values(), key=lambda unit: reference not in unit)
    others = [[trial for trial in unit if trial != reference] for unit in units]
    fitting = [unit for unit in others if unit and capacity.holds([reference, *unit])]
    first, *rest = _packed(fitting, capacity, [reference]) or [[]]
    if first:
        yield Group([reference, *first], reference if rest else None)
    yield from (Group(pack, reference) for pack in rest)
    left = ([] if first else [[reference]]) + [unit for unit in others if unit and unit not in fitting]
    for unit in left:
        if unit[1:] and capacity.holds(unit):
            yield Group(unit)
        else:
            yield from (Group([trial.unsliced(_NO_ROOM)]) for trial in unit)


def _of_panel(trials: list[Trial], capacity: Capacity) -> Iterator[Group]:
    yield from (Group([trial]) for trial in trials if not trial.slice_ms)
    blocks = list(grouped((trial for trial in trials if trial.slice_ms), lambda trial: trial.block).values())
    yield from map(Group, _packed(filter(capacity.holds, blocks), capacity, []))
    for block in itertools.filterfalse(capacity.holds, blocks):
        yield from _split(block, capacity)


def form(trials: Iterable[Trial], capacity: Capacity) -> Iterator[Group]:
    """`trials` are in the order of order.arrange(). One that is not sliced is a group of its own."""
    for _, panel in itertools.groupby(trials, lambda trial: (trial.repetition, trial.panel)):
        yield from _of_panel(list(panel), capacity)
