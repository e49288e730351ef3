"""The trials of a figure, grouped into points, and what each point amounts to."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy
import scipy
from pandas import DataFrame, Series

from experiments.estimates import ERROR
from experiments.formats import columns
from experiments.formats.manifest import DIVISORS

from . import labels, observations


class Summary(NamedTuple):
    mean: float
    least: float
    most: float


class Grouping:
    def __init__(self, trials: DataFrame, number: Series, per: Mapping[str, str] | None = None) -> None:
        """`number` gives each trial's point, from 0 without gaps. `per` is that of a figure."""
        self.trials, self.number, self._per = trials, number, per or {}
        counts = DataFrame({name: trials[name].groupby(number).sum()
                            for name in ("ok", "failed", "full", "unsteady", "lost_time")})
        self.counts: list[list[int]] = counts.to_numpy().tolist()
        self.summaries, self.margins = functools.cache(self._summaries), functools.cache(self._margins)

    def values(self, metric: str) -> Series:
        found = observations.measured(self.trials, metric)
        if metric not in self._per:
            return found
        divisor = observations.reported(self.trials, DIVISORS[self._per[metric]])
        return found / divisor.where(divisor > 0)

    def label(self, metric: str, largest: float) -> tuple[str, float]:
        """The words for those values, and what to divide them by."""
        words, unit = labels.metric(metric, largest, self._per.get(metric, ""), self.is_longest(metric))
        is_rough = metric in columns.SPEED_METRICS and self.is_simulated
        return words.replace(" (", ", rough (", 1) if is_rough else words, unit

    @property
    def is_simulated(self) -> bool:
        return any(observations.distinct(self.trials, "simulated"))

    def is_longest(self, metric: str) -> bool:
        return (columns.of_all_kinds(metric) == "latency_max_ns"
                and observations.times_every_operation(self.trials))

    def by_round(self, values: Series) -> DataFrame:
        """The trials' values, with a row for each round and a column for each point by its number."""
        rounds = observations.reported(self.trials, "trial").fillna(0)
        return values.groupby([rounds.rename("round"), self.number.rename("point")]).mean().unstack()

    def _summaries(self, metric: str) -> list[Summary | None]:
        table = self.values(metric).groupby(self.number).agg(["mean", "min", "max"])
        return [None if math.isnan(each[0]) else Summary(*each) for each in table.to_numpy().tolist()]

    def _margins(self, metric: str) -> list[float]:
        """Half the width of the 95% interval of each mean, or 0 for a single trial."""
        values = self.values(metric).groupby(self.number)
        margins = scipy.stats.t.isf(ERROR / 2, values.count() - 1) * values.sem()
        return [float(each) for each in numpy.nan_to_num(margins)]


@dataclass(slots=True)
class Point:
    x: str
    number: int
    grouping: Grouping
    # How many of its trials are each of these.
    ok: int
    failed: int
    full: int
    unsteady: int
    lost_time: int

    @property
    def trials(self) -> DataFrame:
        return observations.selected(self.grouping.trials, self.grouping.number == self.number)

    def summary(self, metric: str) -> Summary | None:
        return self.grouping.summaries(metric)[self.number]

    def interval(self, metric: str) -> Summary | None:
        """The mean between the ends of its 95% interval. No measure is below zero."""
        if not (found := self.summary(metric)):
            return None
        margin = self.grouping.margins(metric)[self.number]
        return Summary(found.mean, max(found.mean - margin, 0), found.mean + margin)


def tallies(trials: DataFrame, number: Series) -> list[str]:
    """For each group of trials, how they ended."""
    statuses = trials["status"].astype(object).groupby(number).value_counts().unstack(fill_value=0)
    simulated = (trials["simulated"] != "").groupby(number).agg(["min", "max"]).to_numpy()
    found, piling_up = [], trials["unsteady"].groupby(number).sum()
    for counts, unsteady, kinds in zip(statuses.to_numpy(), piling_up, simulated):
        ended = sorted(zip(counts, statuses), key=lambda each: (-each[0], each[1] != columns.OK))
        words = ", ".join(f"{count:,} {status}" for count, status in ended if count)
        if unsteady:
            words += f" ({unsteady:,} not steady)"
        found.append(observations.titled(words, kinds))
    return found


def tally(trials: DataFrame) -> str:
    return tallies(trials, Series(0, trials.index))[0]
