"""Where the user's scheme wins and loses: in each figure, against the strongest of the others."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy
from pandas import DataFrame

from experiments import estimates, shipped
from experiments.estimates import Estimate
from experiments.formats import columns
from experiments.formats.manifest import HEAT_MAP, LATENCY_TAIL
from experiments.formats.text import counted

from .data import labels, observations
from .data.layout import Series
from .dataset import Dataset
from .drawing import chart
from .drawing.section import Section

WINS, LOSES, UNDECIDED = "wins", "loses", "undecided"

_RANKED_KINDS = ("chart", "table", HEAT_MAP, LATENCY_TAIL)
_LESS_IS_BETTER = (*columns.MEMORY_METRICS, "elapsed_s",
                   *(name for name in columns.METRICS if name.startswith("latency_")))


@dataclass
class Standing:
    section: Section
    metric: str
    series: Series
    outcome: str
    ratios: dict[str, Estimate]  # Over each other series, the strongest first.
    remark: str

    @property
    def quantity(self) -> str:
        return labels.quantity(self.metric, self.section.layout.grouping.is_longest(self.metric))


def _logs(section: Section, metric: str) -> DataFrame:
    """A row for each place and round, and a column for each series of the current code, by its label."""
    layout, trials = section.layout, section.trials
    label = {point.number: series.label for _, series, points in layout.lines for point in points}
    values = observations.comparable(trials, metric).where(trials["revision"] == "")
    table = DataFrame({"place": layout.grouping.number.map(layout.places(layout.panels)),
                       "round": observations.reported(trials, "trial").fillna(0),
                       "series": layout.grouping.number.map(label),
                       "log": numpy.log(values.where(values > 0))})
    return table.pivot_table("log", ["place", "round"], "series")


def _flaws(section: Section, metric: str, own: Series) -> tuple[int, int]:
    """How many of its points lack a trial or a ratio, and how many are not steady."""
    points = [point for panel in section.layout.panels for point in panel.points.get(own, [])]
    lacking = sum(bool(point.failed or point.full or metric in columns.RATES
                       and (found := point.summary(metric)) and not found.least) for point in points)
    return lacking, sum(bool(point.unsteady) for point in points) if metric in columns.SPEED_METRICS else 0


def _standing(section: Section, metric: str, own: Series, logs: DataFrame, anytime: bool) -> Standing | None:
    # `none` frees nothing, so it is no rival. Nor is a new scheme its own, under other settings.
    no_rivals = {"none"} if own.name in shipped.SCHEMES else {"none", own.name}
    rivals = [each.label for each in section.layout.series if each != own and each.name not in no_rivals]
    ratios = logs.filter(rivals).rsub(logs[own.label], axis=0)
    rounds = {name: found.unstack().dropna(axis=1).mean().tolist()
              for name in ratios if len(found := ratios[name].dropna())}
    rounds = {name: each for name, each in rounds.items() if each}
    if not rounds:
        return None
    sign = 1 if metric in columns.RATES else -1
    found = {name: estimates.of_logs(each, estimates.ERROR / len(rounds), anytime)
             for name, each in sorted(sorted(rounds.items()),
                                      key=lambda item: sign * statistics.fmean(item[1]))}
    ends = [each.interval or (0, math.inf) for each in found.values()]
    higher, lower = [low > 1 for low, _ in ends], [high < 1 for _, high in ends]
    ahead, behind = (higher, lower) if metric in columns.RATES else (lower, higher)
    lacking, unsteady = _flaws(section, metric, own)
    outcome = LOSES if any(behind) else WINS if all(ahead) and not lacking and not unsteady else UNDECIDED
    # The rivals that are shown to be better come first.
    order = sorted(zip(found, behind), key=lambda each: not each[1])
    remarks = [f"ahead of {sum(ahead)} of {len(found)}"] if outcome != WINS and any(ahead) else []
    remarks += [f"{count} of its points {words}" for count, words
                in ((lacking, "failed, ran out of memory or did nothing"), (unsteady, "not steady")) if count]
    remarks += [f"{each.label} was not steady at {counted(count, 'point')}" for each in section.layout.series
                if (each.label, True) in order and (count := _flaws(section, metric, each)[1])]
    if section.layout.emulated and metric not in columns.MEMORY_METRICS:
        outcome, remarks = UNDECIDED, [chart.EMULATED]
    if metric in columns.SPEED_METRICS and section.layout.grouping.is_simulated:
        outcome, remarks = UNDECIDED, [chart.ROUGH]
    return Standing(section, metric, own, outcome, {name: found[name] for name, _ in order},
                    "; ".join(remarks))


def _of_section(dataset: Dataset, section: Section) -> Iterator[Standing]:
    own = [series for series in section.layout.series if series.name in dataset.user_schemes]
    anytime = section.figure.precision > 0 or any(claim.precision and section.figure.name in claim.figures
                                                  for claim in dataset.manifest.claims)
    for metric in section.metrics:
        if observations.is_sampled_maximum(metric, section.trials):
            continue
        if own and columns.of_all_kinds(metric) in (*columns.RATES, *_LESS_IS_BETTER):
            logs = _logs(section, metric)
            yield from filter(None, (_standing(section, metric, series, logs, anytime)
                                     for series in own if series.label in logs))


def of(dataset: Dataset) -> list[Standing]:
    return [each for section in dataset.sections if section.figure.kind in _RANKED_KINDS
            for each in _of_section(dataset, section)]
