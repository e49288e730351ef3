"""The order of trials: what is compared runs together, and each of those goes first equally often."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator

from ...formats.manifest import HEAT_MAP, Claim, Figure
from ...formats.settings import REVISION, X_AXES
from ..config import options
from .plan import Plan, Trial, grouped

_GOLDEN_SHARE = 0.382
_OF_SERIES = ("reclaimer", "free", "seed", REVISION)


def _alike(trial: Trial, figure: Figure, free: Collection[str] = ()) -> str:
    """What the points that stand above each other in a panel have in common, but for the `free` keys."""
    return repr(sorted((key, value) for key, value in trial.settings.items()
                       if key not in (*_OF_SERIES, *free) and not key.startswith(options.TUNABLE)
                       and options.plotted_name(key) not in figure.series))


def side_by_side(plan: Plan, figure: Figure) -> list[list[Trial]]:
    return list(grouped(plan.in_order([figure.name]), lambda trial: _alike(trial, figure)).values())


def _keys_along_x(trials: list[Trial], figure: Figure) -> set[str]:
    """The keys of the x axis, and those whose values follow from it."""
    keys = {key for trial in trials for key in trial.settings} - {"seed"}
    if figure.x:
        own = {key for key in keys if options.plotted_name(key) == figure.x
               or figure.x == "workload" and key in options.MIX}
    else:
        structures = grouped(trials, lambda trial: trial.settings["ds"]).values()
        swept = (axis.key for axis in X_AXES
                 if any(len({trial.settings.get(axis.key) for trial in each}) > 1 for each in structures))
        own = set(itertools.islice(swept, 1))
    by_x = grouped(trials, lambda trial: repr([trial.settings.get(key) for key in sorted(own)])).values()
    return {key for key in keys
            if all(len({trial.settings.get(key) for trial in each}) == 1 for each in by_x)}


def _panels(plan: Plan, figure: Figure) -> Iterable[list[Trial]]:
    trials = [trial for trial in plan.in_order([figure.name]) if trial.repetition == 0]
    if figure.kind == HEAT_MAP:  # Its columns stand side by side, as the points along an x axis do.
        return [trials]
    free = _keys_along_x(trials, figure)
    return grouped(trials, lambda trial: _alike(trial, figure, free)).values()


def _compared(plan: Plan, figures: Iterable[Figure], claims: list[Claim]) -> Iterator[list[Trial]]:
    """Claims come first, so that their sides end up nearest to each other."""
    for contrasts in (*(claim.contrasts for claim in claims),
                      *(control.contrasts for claim in claims for control in claim.controls)):
        yield from ([plan.trials[each.of[0]], plan.trials[each.over[0]]] for each in contrasts)
    for figure in figures:
        yield from side_by_side(plan, figure)


def _joined(groups: Iterable[list[Trial]]) -> dict[str, list[str]]:
    """For each point, all the points that a chain of comparisons joins it to."""
    found: dict[str, list[str]] = {}
    for group in groups:
        joined = list(dict.fromkeys(point for own in dict.fromkeys(trial.point for trial in group)
                                    for point in found.get(own, [own])))
        found |= dict.fromkeys(joined, joined)
    return found


def _place(index: int, size: int, repetition: int) -> int:
    """A place in the block. Each point gets each once in `size` rounds, and then the direction changes."""
    # Long steps, so that even a few rounds put either of two points first about as often.
    step = min((each for each in range(1, size + 1) if math.gcd(each, size) == 1),
               key=lambda each: abs(each - _GOLDEN_SHARE * size))
    place = (index - step * repetition) % size
    return -place if repetition // size % 2 else place


def arrange(plan: Plan, figures: list[Figure], claims: list[Claim]) -> list[Trial]:
    """Every first repetition, then every second. Panels and their blocks are shuffled anew in each round."""
    compared = list(_compared(plan, figures, claims))
    block_of = _joined(compared)
    panel_of = _joined([*compared, *(panel for figure in figures for panel in _panels(plan, figure))])

    def rank(trial: Trial) -> tuple[int, list[bytes], int]:
        block = block_of[trial.point]
        shuffled = [hashlib.sha256(f"{name}#{trial.repetition}".encode()).digest()
                    for name in (trial.panel, trial.block)]
        return trial.repetition, shuffled, _place(block.index(trial.point), len(block), trial.repetition)

    return sorted((dataclasses.replace(trial, block=block_of[trial.point][0], panel=panel_of[trial.point][0])
                   for trial in plan.in_order(figure.name for figure in figures)), key=rank)


def interleave(experiments: list[list[Trial]],
               seconds: Callable[[Trial], float]) -> list[tuple[int, list[Trial]]]:
    """The rounds of all experiments, each with the index of its experiment, in the order in which they run.

    The rounds of each experiment are spread evenly over the whole time. Its intervals then cover the slow
    changes of the machine during that time, and not only those during a part of it.
    """
    if len(experiments) == 1:  # In one piece, so that simulations of different rounds can run side by side.
        return [(0, experiments[0])]
    placed = []
    for index, trials in enumerate(experiments):
        total, before = sum(map(seconds, trials)) or 1, 0.0
        for _, members in itertools.groupby(trials, lambda trial: trial.repetition):
            one_round = list(members)
            length = sum(map(seconds, one_round))
            placed.append(((before + length / 2) / total, index, one_round))
            before += length
    return [(index, one_round) for _, index, one_round in sorted(placed, key=lambda each: each[0])]
