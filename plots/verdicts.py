"""Tests a paper's claims against the trials."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import stdtrit

from experiments.formats.manifest import Claim, Manifest

from .observations import Observation

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
INCONCLUSIVE = "inconclusive"
OTHER_HARDWARE = "needs other hardware"

Samples = tuple[list[float], list[float]]  # Above and below the line of one ratio.


class Estimate(NamedTuple):
    ratio: float
    interval: tuple[float, float] | None  # 95%. None with a single trial at some point.

    def __str__(self) -> str:
        return f"{self.ratio:.3g}" + (" ({:.3g} to {:.3g})".format(*self.interval) if self.interval else "")


@dataclass
class Finding:
    claim: Claim
    ours: Estimate | None
    verdict: str
    reason: str = ""

    @property
    def test(self) -> str:
        return " and ".join(f"{name.replace('_', ' ')} {bound:g}"
                            for name, bound in self.claim.bounds.items())


def estimate(contrasts: list[Samples]) -> Estimate:
    """The geometric mean of the ratios of means, with Welch's interval for its logarithm."""
    centre = statistics.fmean(math.log(statistics.fmean(of) / statistics.fmean(over))
                              for of, over in contrasts)
    sides = [side for contrast in contrasts for side in contrast]
    if min(map(len, sides)) < 2:
        return Estimate(math.exp(centre), None)
    # To first order, the variance of the logarithm of a mean is its relative variance.
    terms = [statistics.variance(side) / len(side) / statistics.fmean(side) ** 2 for side in sides]
    margin = 0.0
    if sum(terms) > 0:
        freedom = sum(terms) ** 2 / sum(term ** 2 / (len(side) - 1) for term, side in zip(terms, sides))
        margin = float(stdtrit(freedom, 0.975)) * math.sqrt(sum(terms)) / len(contrasts)
    return Estimate(math.exp(centre), (math.exp(centre - margin), math.exp(centre + margin)))


def _lacking(claim: Claim, run: Manifest, trials: list[Observation]) -> Iterator[str]:
    cpus = min((float(trial.get("machine_cpus") or 0) for trial in trials), default=math.inf)
    sockets = run.machine.get("Sockets", "")
    if cpus < claim.needs.get("cpus", 0):
        yield f"{claim.needs['cpus']:g} CPUs"
    if (int(sockets) if sockets.isdecimal() else 1) < claim.needs.get("sockets", 0):
        yield f"{claim.needs['sockets']:g} sockets"
    if claim.needs.get("htm") and any(trial.get("htm") == "emulated" for trial in trials):
        yield "hardware transactions"


def _compare(claim: Claim, low: float, high: float) -> str:
    least, most = claim.bounds.get("at_least", 0), claim.bounds.get("at_most", math.inf)
    if least <= low and high <= most:
        return REPRODUCED
    return NOT_REPRODUCED if high < least or low > most else INCONCLUSIVE


def judge(claim: Claim, run: Manifest, by_id: dict[str, Observation]) -> Finding:
    def measured(ids: list[str]) -> list[float]:
        return [number for each in ids
                if each in by_id and (number := by_id[each].measured(claim.y)) is not None]

    ids = [each for contrast in claim.contrasts for each in contrast.of + contrast.over]
    samples = [(measured(contrast.of), measured(contrast.over)) for contrast in claim.contrasts]
    usable = [contrast for contrast in samples if all(sum(side) > 0 for side in contrast)]
    ours = estimate(usable) if usable else None
    if lacking := list(_lacking(claim, run, [by_id[each] for each in ids if each in by_id])):
        return Finding(claim, ours, OTHER_HARDWARE, " and ".join(lacking))
    if not ids:
        return Finding(claim, ours, INCONCLUSIVE, "the experiment has no trials for it here")
    if absent := len(ids) - len(measured(ids)):
        return Finding(claim, ours, INCONCLUSIVE, f"{absent} of its {len(ids)} trials have no value")
    if not ours or len(usable) < len(samples):
        return Finding(claim, ours, INCONCLUSIVE, "a point is zero, so it has no ratio")
    if not ours.interval:
        return Finding(claim, ours, INCONCLUSIVE, "an interval takes two trials a point")
    return Finding(claim, ours, _compare(claim, *ours.interval))
