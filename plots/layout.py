"""Sorts a figure's trials into panels, series and points. Trials share a point only if all settings agree."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas
from pandas import DataFrame

from experiments.formats import columns
from experiments.formats.columns import MIX
from experiments.formats.manifest import Figure

from . import labels, observations
from .observations import TRIPLE, column, distinct, numbered, varying
from .points import Grouping, Point

Variant = tuple[tuple[str, str], ...]

_NUMERIC_AXES = ("threads", "duration_s", "ops_limit", "key_range", "stalled", "think_ns",
                 "options.threshold", "range_pct", "range_size", "range_threads", "readers", "stall_for_s",
                 "churn", "value_bytes")
_PREFILL = ("prefill_size", "prefill_threads")
# These split a series into variants. Any other setting that varies splits the figure into panels.
_OF_SERIES = ("revision", "free_policy", "htm", *_PREFILL, "allocator_version", "allocator_options",
              "binary_id")
# An experiment may tie these to its x, as when the duration grows with the key range.
_TIEABLE = (*MIX, "key_range", "duration_s", "ops_limit", "numa_policy", "warmup")
_DEFAULTS = (("stalled", "0"), ("dist", "uniform"), ("numa_policy", "default"), ("numa_policy", ""),
             *((name, "0") for name in columns.LATER_SETTINGS))


@dataclass(frozen=True)
class Series:
    name: str  # What gives it its colour and marker.
    label: str
    variant: int  # Among the series of that name.


@dataclass
class Panel:
    title: str
    points: dict[Series, list[Point]]
    cpus: int | None
    ds: str  # Of its first trial.


@dataclass
class Layout:
    x: str
    xs: list[str]  # Empty text stands for the schemes that do not have the setting.
    series: list[Series]
    panels: list[Panel]
    columns: int
    shared: str  # The settings of every panel, in words.
    emulated: bool
    grouping: Grouping

    @property
    def numeric(self) -> bool:
        return any(self.xs) and all(labels.is_number(x) for x in self.xs if x) and self.x != "pin"

    def places(self, panels: list[Panel]) -> dict[int, int]:
        """For the number of each point in the panels, one that it shares with those it is compared to."""
        found: dict[tuple[int, str], int] = {}
        return {point.number: found.setdefault((index, point.x * (self.x != "reclaimer")), len(found))
                for index, panel in enumerate(panels) for line in panel.points.values() for point in line}


def default_metrics(trials: DataFrame) -> list[str]:
    counted, stalled = bool(observations.are_counted(trials).any()), observations.are_stalled(trials).any()
    readers, ranges = distinct(trials, "readers") != ["0"], observations.queries_ranges(trials)
    return ["throughput_ops_s", *["reader_throughput_ops_s"] * readers, *["range_throughput_ops_s"] * ranges,
            "peak_rss_kb", *["elapsed_s"] * counted, *["garbage_peak"] * bool(stalled or readers)]


def _differs(trials: DataFrame, setting: str, within: Sequence[str]) -> pandas.Series:
    """For each trial, whether its setting is not that of the first trial that agrees with it on `within`."""
    codes = trials[setting].cat.codes
    return codes != codes.groupby(numbered(trials, within)).transform("first")


def _default_x(trials: DataFrame, settings: list[str], series: str) -> str:
    tunables = [name for name in settings if name.startswith("tunables.")]
    for name in varying(trials, (*_NUMERIC_AXES, *tunables)):
        having = trials.loc[trials[name] != "", ["ds", "reclaimer", name]]
        if name != series and _differs(having, name, ("ds", "reclaimer")).any():
            return name
    return series


def arrange(figure: Figure, trials: DataFrame) -> Layout:
    # Only settings matter here, so one trial stands for all its repetitions.
    kind = numbered(trials, [*observations.all_settings(trials), figure.x, *figure.series])
    kinds = trials[~kind.duplicated()].reset_index(drop=True)
    settings = [name for name in observations.all_settings(kinds) if distinct(kinds, name) != [""]]
    by, *also_by = figure.series or ["reclaimer"]
    x = figure.x or _default_x(kinds, settings, by)
    said_otherwise = ("workload",) if {x, by} & set(MIX) else MIX
    settings = [name for name in settings if name not in (x, by, *said_otherwise)]
    of_series = [name for name in settings
                 if name in (*_OF_SERIES, *also_by) or name.startswith("tunables.")]
    varied = varying(kinds, (name for name in settings if name not in of_series))
    tied = [name for name in varied if figure.x and (name in _TIEABLE or name.startswith("options."))
            and not _differs(kinds, name, [x]).any()]
    split = [name for name in varied if name not in tied]

    lines, series = _series(list(column(kinds, by)), by,
                            _variants(kinds, of_series, [*split, by], x, also_by))
    places = DataFrame({"panel": numbered(kinds, split), "line": lines, "x": column(kinds, x).astype(object)})
    point = places.groupby(list(places), sort=False).ngroup()
    grouping = Grouping(trials, pandas.Series(point.to_numpy()[kind], trials.index))
    xs = sorted(distinct(kinds, x), key=labels.natural)
    panels = {}
    for _, own in places[~point.duplicated()].assign(number=point).groupby("panel"):
        alike = kinds[places["panel"] == own["panel"].iat[0]]
        key = tuple(alike[name].iat[0] for name in split)
        panels[key] = _panel(alike, split, x, _points(own, xs, series, grouping))
    keys = sorted(panels, key=lambda key: labels.natural(*key))
    return Layout(x=x, xs=xs, series=series, panels=[panels[key] for key in keys], columns=_columns(keys),
                  shared=_shared(kinds, settings, tied), emulated="emulated" in distinct(kinds, "htm"),
                  grouping=grouping)


def _variants(trials: DataFrame, settings: list[str], line: list[str], x: str,
              always: list[str]) -> list[Variant]:
    """What each trial's legend entry must mention: the settings in which trials like it differ."""
    likeness: dict[str, list[str]] = {
        "free_policy": [], "htm": ["ds", "reclaimer"], "prefill_size": line, "prefill_threads": line,
        "allocator_version": ["allocator"], "allocator_options": ["allocator"],
        "revision": ["reclaimer"], "binary_id": [*TRIPLE, "revision", "value_bytes", *columns.PLATFORM]}
    likeness |= {name: [] for name in always}
    found: list[dict[str, str]] = [{} for _ in range(len(trials))]
    for name in varying(trials, settings):
        alike = likeness.get(name, ["ds", "reclaimer"])
        # A default may follow x, as the prefill follows the key range.
        within = [] if name in likeness and name not in _PREFILL else [x]
        told = _differs(trials, name, alike + within).groupby(numbered(trials, alike)).transform("any")
        for index, value in trials.loc[told, name].items():
            if (name, value) != ("free_policy", "batch"):
                found[index][name] = value
    for index in trials.index[trials["htm"] == "emulated"]:
        found[index]["htm"] = "emulated"
    return [tuple(each.items()) for each in found]


def _series(names: Sequence[str], by: str, variants: list[Variant]) -> tuple[list[int], list[Series]]:
    """Each trial's place among the series, and those in their order."""
    keys = sorted(dict.fromkeys(zip(names, variants)),
                  key=lambda key: (labels.natural(key[0]), key[0], labels.natural(*itertools.chain(*key[1]))))
    series = []
    for name, own in itertools.groupby(keys, lambda key: key[0]):
        for index, (_, variant) in enumerate(own):
            details = ", ".join(labels.phrase(*setting) for setting in variant)
            label = (labels.phrase(by, name) or "default") + (details and f" ({details})")
            series.append(Series(name, label, index))
    places = {key: place for place, key in enumerate(keys)}
    return [places[key] for key in zip(names, variants)], series


def _points(places: DataFrame, xs: list[str], series: list[Series],
            grouping: Grouping) -> dict[Series, list[Point]]:
    """Those of one panel."""
    table = places.pivot(index="line", columns="x", values="number").reindex(columns=xs).fillna(-1)
    return {series[line]: [Point(x, number, grouping, *grouping.counts[number])
                           for x, number in zip(xs, numbers) if number >= 0]
            for line, numbers in zip(table.index, table.to_numpy(int).tolist())}


def _panel(trials: DataFrame, split: list[str], x: str, points: dict[Series, list[Point]]) -> Panel:
    cpus = trials["allowed"].dropna().unique()
    return Panel(_in_words(trials, list(dict.fromkeys(["ds", *split])) if x != "ds" else split), points,
                 int(cpus[0]) if len(cpus) == 1 else None, trials["ds"].iat[0])


def _in_words(trials: DataFrame, settings: list[str]) -> str:
    """Those of the settings that the trials have in common."""
    kinds = {kind or "map" for kind in distinct(trials, "ds_kind")}
    kind = kinds.pop() if len(kinds) == 1 else "map"
    varied, words = varying(trials, settings), []
    for name in (name for name in settings if name not in varied):
        words.append(labels.phrase(name, trials[name].iat[0], kind))
        if name == "threads" and (trials["running"] > trials["allowed"].iat[0]).all():
            words[-1] += " (oversubscribed)"
    return ", ".join(filter(None, words))


def _shared(trials: DataFrame, settings: list[str], tied: list[str]) -> str:
    # The report gives the rest once for all figures, and a default needs no mention.
    omitted = ("ds", "binary_id", "kernel", "compiler", "flags", "allocator_version", *_PREFILL, "thp",
               "htm", "options.timeline_events", "options.numa", "options.slice", "options.lead_in",
               *["range_size"] * (not observations.queries_ranges(trials)))
    told = [name for name in settings if name not in omitted and not name.startswith("tunables.")
            and (name, trials[name].iat[0]) not in _DEFAULTS]
    changing = [f"{labels.axis(name).lower()} changes along the x axis" for name in tied]
    return ", ".join(filter(None, [_in_words(trials, told), *changing]))


def _columns(keys: list[tuple[str, ...]]) -> int:
    """A row for each value of the first setting, where the panels make such a grid."""
    rows = set(Counter(key[:1] for key in keys).values())
    if len(rows) == 1 and 2 <= min(rows) <= 4:
        return min(rows)
    return 2 if len(keys) == 4 else min(len(keys), 3)
