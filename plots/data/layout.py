"""Sorts a figure's trials into panels, series and points. Trials share a point only if all settings agree."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas
from pandas import DataFrame

from experiments.formats import columns
from experiments.formats.columns import MIX
from experiments.formats.manifest import Figure
from experiments.formats.settings import X_AXES
from experiments.formats.text import say

from . import conditions, labels, observations
from .custom_labels import CustomLabels
from .observations import TRIPLE, column, distinct, numbered, varying
from .points import Grouping, Point

Variant = tuple[tuple[str, str], ...]

EMULATED_DETAIL = labels.phrase("htm", "emulated")

_NUMERIC_AXES = [each.plotted_name for each in X_AXES]
_OF_A_SIMULATION = ("transfers_per_op", "fences_per_op", "rmws_per_op", "garbage_avg")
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
    title: str
    details: tuple[str, ...]  # The settings that tell it from the others, in words.
    variant: int  # Among the series of that name.
    colour: str = ""  # In place of that of its name.

    @property
    def label(self) -> str:
        return self.label_without("")

    def label_without(self, detail: str) -> str:
        details = ", ".join(each for each in self.details if each != detail)
        return f"{self.title} ({details})" if details else self.title


@dataclass
class Panel:
    title: str
    points: dict[Series, list[Point]]
    cpus: int | None
    ds: str  # Of its first trial.


@dataclass
class Place:
    """The points of a panel at one x, which a reader would compare with each other."""
    title: str
    points: dict[Series, Point]


@dataclass
class Layout:
    x: str
    x_is_series: bool  # Whether x is the setting that names the series.
    xs: list[str]  # Empty text stands for the schemes that do not have the setting.
    x_names: dict[str, str]
    series: list[Series]
    plain: str  # The words for a series that has no details.
    panels: list[Panel]
    columns: int
    shared: str  # The settings of every panel, in words, and then whatever did not run as asked.
    emulated: bool
    grouping: Grouping

    @property
    def numeric(self) -> bool:
        return any(self.xs) and all(labels.is_number(x) for x in self.xs if x) and self.x != "pin"

    @property
    def lines(self) -> list[tuple[Panel, Series, list[Point]]]:
        return [(panel, series, points) for panel in self.panels for series, points in panel.points.items()]

    def places(self, panels: list[Panel]) -> dict[int, int]:
        """For the number of each point in the panels, one that it shares with those it is compared to."""
        found: dict[tuple[int, str], int] = {}
        return {point.number: found.setdefault((index, "" if self.x == "reclaimer" else point.x), len(found))
                for index, panel in enumerate(panels) for line in panel.points.values() for point in line}

    def each_place(self) -> list[Place]:
        found = []
        for panel in self.panels:
            by_x: dict[str, dict[Series, Point]] = {x: {} for x in ([""] if self.x_is_series else self.xs)}
            everywhere = {}  # A scheme without the tunable on the x axis stands beside each of its values.
            for series, points in panel.points.items():
                if self.numeric and [point.x for point in points] == [""]:
                    everywhere[series] = points[0]
                    continue
                for point in points:
                    by_x["" if self.x_is_series else point.x][series] = point
            places = {x: points | everywhere for x, points in by_x.items() if points} or {"": everywhere}
            words = {x: "" if self.x_is_series else labels.phrase(self.x, x) for x in places}
            found += [Place(", ".join(filter(None, [panel.title, words[x]])), places[x]) for x in places]
        return found


def default_metrics(trials: DataFrame) -> list[str]:
    has_readers = distinct(trials, "readers") != ["0"]
    wanted = {"throughput_ops_s": True,
              "reader_throughput_ops_s": has_readers,
              "range_throughput_ops_s": observations.queries_ranges(trials),
              "peak_rss_kb": not all(distinct(trials, "simulated")),
              "elapsed_s": observations.are_counted(trials).any(),
              "garbage_peak": has_readers or observations.are_stalled(trials).any()}
    return [metric for metric, is_wanted in wanted.items() if is_wanted]


def counts_first(metrics: list[str]) -> list[str]:
    """For a simulation, whose counts are exact and whose speeds are rough."""
    speeds = [name for name in metrics if name in columns.SPEED_METRICS]
    others = [name for name in metrics if name not in speeds]
    return list(dict.fromkeys([*others, *(_OF_A_SIMULATION if speeds else ()), *speeds]))


def _differs(trials: DataFrame, setting: str, within: Sequence[str]) -> pandas.Series:
    """For each trial, whether its setting is not that of the first trial that agrees with it on `within`."""
    codes = trials[setting].cat.codes
    return codes != codes.groupby(numbered(trials, within)).transform("first")


def _default_x(trials: DataFrame, settings: list[str], series: list[str]) -> str:
    tunables = [name for name in settings if name.startswith("tunables.")]
    for name in varying(trials, (*_NUMERIC_AXES, *tunables)):
        having = trials.loc[trials[name] != "", ["ds", "reclaimer", name]]
        if name not in series and _differs(having, name, ("ds", "reclaimer")).any():
            return name
    return series[0]


def arrange(figure: Figure, trials: DataFrame) -> Layout:
    # Only settings matter here, so one trial stands for all its repetitions.
    kind = numbered(trials, [*observations.all_settings(trials), figure.x, *figure.series])
    kinds = observations.selected(trials, ~kind.duplicated()).reset_index(drop=True)
    settings = [name for name in observations.all_settings(kinds) if distinct(kinds, name) != [""]]
    by, *also_by = figure.series or ["reclaimer"]
    x = figure.x or _default_x(kinds, settings, [by, *also_by])
    said_otherwise = ("workload",) if {x, by} & set(MIX) else MIX
    settings = [name for name in settings if name not in (x, by, *said_otherwise)]
    of_series = [name for name in settings
                 if name in (*_OF_SERIES, *also_by) or name.startswith("tunables.")]
    varied = varying(kinds, (name for name in settings if name not in of_series))
    tied = [name for name in varied if figure.x and (name in _TIEABLE or name.startswith("options."))
            and not _differs(kinds, name, [x]).any()]
    split = [name for name in varied if name not in tied]
    split.sort(key=lambda name: [*figure.panels, name].index(name))

    ids, rank = column(kinds, "trial_id").astype(object), _ranks(figure, kinds)
    variants = _variants(kinds, of_series, [*split, by], x, also_by)
    lines, series = _series(list(zip(column(kinds, by), variants)), ids, rank, by, figure)
    places = DataFrame({"panel": numbered(kinds, split), "line": lines, "x": column(kinds, x).astype(object)})
    point = places.groupby(list(places), sort=False).ngroup()
    grouping = Grouping(trials, pandas.Series(point.to_numpy()[kind], trials.index),
                        figure.per if figure.kind in ("chart", "table") else {})
    xs = sorted(distinct(kinds, x), key=labels.natural)
    if not all(labels.is_number(each) for each in xs if each):
        xs.sort(key=_order(kinds, x, rank))
    names = CustomLabels(figure.labels)
    x_names = {each: names.words(ids[places["x"] == each], {x: labels.value(x, each)})[0] for each in xs}
    of_panels = CustomLabels(each for each in figure.labels if by not in each.settings)
    panels = {}
    for _, own in places[~point.duplicated()].assign(number=point).groupby("panel"):
        alike = kinds[places["panel"] == own["panel"].iat[0]]
        key = tuple(alike[name].iat[0] for name in split)
        panels[key] = _panel(alike, split, x, _points(own, xs, series, grouping), of_panels)
    orders = [_order(kinds, name, rank) for name in split]
    keys = sorted(panels, key=lambda key: [order(value) for order, value in zip(orders, key)])
    plain = "default"
    if any(name == "free_policy" for variant in variants for name, _ in variant):
        plain, = names.words(ids[kinds["free_policy"] == "batch"],
                             {"free_policy": labels.phrase("free_policy", "batch")})
    return Layout(x=x, x_is_series=x == by, xs=xs, x_names=x_names, series=series, plain=plain,
                  panels=[panels[key] for key in keys],
                  columns=min(figure.columns, len(keys)) or _columns(keys),
                  shared="; ".join(filter(None, [_shared(kinds, settings, tied),
                                                 *conditions.remarks(trials)])),
                  emulated="emulated" in distinct(kinds, "htm"), grouping=grouping)


def _ranks(figure: Figure, trials: DataFrame) -> pandas.Series:
    """The place of each trial in the experiment file. Without one, they are all alike."""
    places = {each: place for place, each in enumerate(figure.trial_ids)}
    return pandas.Series([places.get(each, math.inf) for each in column(trials, "trial_id")], trials.index)


def _order(trials: DataFrame, setting: str, rank: pandas.Series) -> Callable[[str], tuple[float, object]]:
    """A sort key for the values of a setting: as the experiment file lists them, or else naturally."""
    first = rank.groupby(column(trials, setting).astype(object)).min().to_dict()
    return lambda value: (first[value], labels.natural(value))


def _variants(trials: DataFrame, settings: list[str], line: list[str], x: str,
              always: list[str]) -> list[Variant]:
    """What each trial's legend entry must mention: the settings in which trials like it differ."""
    likeness: dict[str, list[str]] = {
        "free_policy": [], "htm": ["ds", "reclaimer"], "prefill_size": line, "prefill_threads": line,
        "allocator_version": ["allocator"], "allocator_options": ["allocator"],
        "revision": ["reclaimer"], "binary_id": [*TRIPLE, "revision", *columns.NODE_SIZES, *columns.PLATFORM]}
    likeness |= {name: [] for name in always}
    found: list[dict[str, str]] = [{} for _ in range(len(trials))]
    for name in varying(trials, settings):
        alike = likeness.get(name, ["ds", "reclaimer"])
        # A default may follow x, as the prefill follows the key range.
        within = [] if name in likeness and name not in _PREFILL else [x]
        varies = _differs(trials, name, alike + within).groupby(numbered(trials, alike)).transform("any")
        for index, value in trials.loc[varies, name].items():
            if (name, value) != ("free_policy", "batch"):
                found[index][name] = value
    for own, cell in zip(found, conditions.fallbacks(trials)):
        for name, value in columns.unpack(cell).items():
            setting = "free_policy" if name == "free" else f"tunables.{name}"
            if setting in settings and (setting, value) != ("free_policy", "batch"):
                own[setting] = value
    for index in trials.index[trials["htm"] == "emulated"]:
        found[index]["htm"] = "emulated"
    return [tuple(each.items()) for each in found]


def _series(own_keys: list[tuple[str, Variant]], own_ids: Iterable[str], own_ranks: Iterable[float], by: str,
            figure: Figure) -> tuple[list[int], list[Series]]:
    """Each trial's place among the series, and those in their order. A key is a name and a variant."""
    ids: dict[tuple[str, Variant], list[str]] = {}
    ranks: dict[tuple[str, Variant], float] = {}
    for key, trial_id, rank in zip(own_keys, own_ids, own_ranks):
        ids.setdefault(key, []).append(trial_id)
        ranks[key] = min(rank, ranks.get(key, math.inf))
    # Variants are numbered in this order and not in the file's, so that each looks the same in every figure.
    keys = sorted(ids, key=lambda key: (labels.natural(key[0]), key[0],
                                        labels.natural(*itertools.chain(*key[1]))))
    numbers = {key: number for _, own in itertools.groupby(keys, lambda key: key[0])
               for number, key in enumerate(own)}
    keys.sort(key=ranks.__getitem__)

    def named(key: tuple[str, Variant], names: CustomLabels) -> Series:
        usual = {by: labels.phrase(by, key[0]) or "default"} | {name: labels.phrase(name, value)
                                                                for name, value in key[1]}
        title, *details = names.words(ids[key], usual)
        return Series(key[0], title, tuple(details), numbers[key], names.colour(ids[key]))

    names = CustomLabels(figure.labels)
    series = [named(key, names) for key in keys]
    if figure.labels and len({each.label for each in series}) < len(series):
        say(f"warning: the labels of the figure {figure.name} give two series one name, so they are not used")
        series = [named(key, CustomLabels([])) for key in keys]
    places = {key: place for place, key in enumerate(keys)}
    return [places[key] for key in own_keys], series


def _points(places: DataFrame, xs: list[str], series: list[Series],
            grouping: Grouping) -> dict[Series, list[Point]]:
    """The points of one panel, by series."""
    table = places.pivot(index="line", columns="x", values="number").reindex(columns=xs).fillna(-1)
    return {series[line]: [Point(x, number, grouping, *grouping.counts[number])
                           for x, number in zip(xs, numbers) if number >= 0]
            for line, numbers in zip(table.index, table.to_numpy(int).tolist())}


def _panel(trials: DataFrame, split: list[str], x: str, points: dict[Series, list[Point]],
           names: CustomLabels) -> Panel:
    cpus = trials["allowed"].dropna().unique()
    usual = _phrases(trials, list(dict.fromkeys(["ds", *split])) if x != "ds" else split)
    title = ", ".join(filter(None, names.words(column(trials, "trial_id"), usual)))
    return Panel(title, points, int(cpus[0]) if len(cpus) == 1 else None, trials["ds"].iat[0])


def _phrases(trials: DataFrame, settings: list[str]) -> dict[str, str]:
    """The words for those of the settings that the trials have in common."""
    kinds = {kind or "map" for kind in distinct(trials, "ds_kind")}
    kind = kinds.pop() if len(kinds) == 1 else "map"
    varied, words = varying(trials, settings), {}
    for name in settings:
        if name in varied:
            continue
        words[name] = labels.phrase(name, trials[name].iat[0], kind)
        if name == "threads" and (trials["running"] > trials["allowed"].iat[0]).all():
            words[name] += " (oversubscribed)"
    return words


def _shared(trials: DataFrame, settings: list[str], tied: list[str]) -> str:
    # The report gives the rest once for all figures, and a default needs no mention.
    omitted = ["ds", "binary_id", "kernel", "compiler", "flags", "allocator_version", *_PREFILL, "thp",
               "htm", "options.timeline_events", "options.numa", "options.slice", "options.lead_in"]
    if not observations.queries_ranges(trials):
        omitted.append("range_size")
    named = [name for name in settings if name not in omitted and not name.startswith("tunables.")
             and (name, trials[name].iat[0]) not in _DEFAULTS]
    changing = [f"{labels.axis(name).lower()} changes along the x axis" for name in tied]
    return ", ".join(filter(None, [*_phrases(trials, named).values(), *changing]))


def _columns(keys: list[tuple[str, ...]]) -> int:
    """A row for each value of the first setting, where the panels make such a grid."""
    rows = set(Counter(key[:1] for key in keys).values())
    if len(rows) == 1 and 2 <= min(rows) <= 4:
        return min(rows)
    return 2 if len(keys) == 4 else min(len(keys), 3)
