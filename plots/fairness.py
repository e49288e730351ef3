"""What a reader must know before comparing speeds: any scheme can buy speed with memory."""

import statistics
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from experiments.formats.notation import short

from . import labels
from .observations import Observation, grouped

_UNLIKE = 10


class Holding(NamedTuple):
    nodes: float
    scheme: str


class Gap(NamedTuple):
    factor: float
    most: Holding
    least: Holding

    def __str__(self) -> str:
        return (f"garbage differs up to {self.factor:,.0f}-fold: {self.most.scheme} holds "
                f"{self.most.nodes:,.0f} nodes where {self.least.scheme} holds {self.least.nodes:,.0f}")


def _holding(trials: list[Observation]) -> Holding | None:
    """Nothing for a scheme that is not meant to free."""
    found = [nodes for trial in trials
             if trial.steady is not None and (nodes := trial.measured("garbage_avg")) is not None]
    if not found:
        return None
    amortized = " (amortized free)" * (trials[0].get("free_policy") == "amortized")
    return Holding(max(statistics.fmean(found), 1), trials[0].get("reclaimer") + amortized)


def widest_gap(comparisons: Iterable[list[list[Observation]]]) -> Gap | None:
    """Each comparison has the trials of some points that are shown together. Only a gap over tenfold."""
    held = ([each for each in map(_holding, points) if each] for points in comparisons)
    gaps = [Gap(max(each).nodes / min(each).nodes, max(each), min(each)) for each in held if each]
    return max((gap for gap in gaps if gap.factor > _UNLIKE and gap.most.scheme != gap.least.scheme),
               default=None)


def thresholds(trials: list[Observation], names: Mapping[str, str]) -> str:
    """Each scheme's main threshold as it was in force, which in some follows the number of threads."""
    told = []
    for scheme, own in sorted(grouped(trials, lambda trial: trial.get("reclaimer")).items()):
        found = {trial.get(f"tunables.{names.get(scheme)}") for trial in own}
        if sizes := sorted(float(each) for each in found if labels.is_number(each)):
            span = " to ".join(dict.fromkeys(map(short, (sizes[0], sizes[-1]))))
            told.append(f"{scheme} {names[scheme]} {span}")
    return "; ".join(told)
