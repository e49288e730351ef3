"""Compares every measure of the points that two versions, or two runs, have in common."""

import dataclasses
import math
from collections.abc import Iterator

import numpy
import pandas
from pandas import DataFrame, Series

from experiments.estimates import ERROR, Estimate
from experiments.formats import columns
from experiments.formats.text import counted

from ..data import labels, layout, observations
from ..dataset import Dataset
from . import matching, shifts
from .changes import BETTER, STATUS, WORSE, Change, Comparison, percent
from .matching import Matching, Side
from .shifts import NEW, OLD

# What may differ between the two sides, beyond what their rounds show, without counting as a change.
DRIFT = 0.03
PAIRED_DRIFT = 0.005  # Of speed, when they took turns.

_NET_DRIFT = 1 / 3  # How much of the machine's drift may hit one scheme and not the next.
_GARBAGE = ("garbage_avg", "garbage_peak")
# The rates share this much of the chance of a false alarm, and the other measures the rest.
_SHARE_OF_RATES = 0.8
# A measure's chance is divided in these proportions among the kinds of interval that it has.
_WEIGHTS = {"run": 6, "scheme": 1, "structure": 1, "point": 2, "net scheme": 5, "net point": 5}


def _estimate(found: DataFrame, key: object) -> Estimate:
    shift, margin = found.at[key, "shift"], found.at[key, "margin"]
    ends = math.exp(shift - margin), math.exp(shift + margin) if shift + margin < 700 else math.inf
    return Estimate(math.exp(shift), None if math.isnan(margin) else ends)


def _trials_of(side: Side, points: Series, metric: str, run: int) -> DataFrame:
    """The trials of those points, each of which is a pair by its index."""
    trials = side.trials
    values = observations.comparable(trials, metric)
    table = DataFrame({"pair": side.point.map(Series(points.index, points)), "run": run,
                       "trial": observations.reported(trials, "trial"),
                       **trials[["ok", "failed", "full", "unsteady"]],
                       # No garbage counts as one node, so that a rise from there has a ratio.
                       "value": values.clip(lower=1) if metric in _GARBAGE else values})
    table = table.dropna(subset="pair").astype({"pair": int}).sort_values("trial", kind="stable")
    return table.assign(round=table.groupby("pair").cumcount())


def _both_sides(matched: Matching, pairs: DataFrame, metric: str) -> DataFrame:
    return pandas.concat([_trials_of(matched.new, pairs["new"], metric, NEW),
                          _trials_of(matched.old, pairs["old"], metric, OLD)], ignore_index=True)


def _has_ratio(trials: DataFrame) -> Series:
    """For each pair, whether all the values of both sides are above zero."""
    return (trials.groupby(["pair", "run"])["value"].min().unstack() > 0).all(axis=1)


def _logarithms(trials: DataFrame) -> DataFrame:
    """The trials that go into a ratio, with the logarithm of each value as `y`."""
    trials = trials[trials["pair"].map(_has_ratio(trials)) & trials["value"].notna()]
    return trials.assign(y=numpy.log(trials["value"]))


def _changes_of_status(matched: Matching, pairs: DataFrame) -> Iterator[Change]:
    trials = _both_sides(matched, pairs, columns.RATES[0])
    counts = {kind: trials.groupby(["pair", "run"])[kind].sum().unstack() for kind in ("failed", "full")}
    for kind, verb in (("failed", "failed"), ("full", "reached the memory limit")):
        for pair, count in counts[kind][(counts[kind] > 0).sum(axis=1) == 1].iterrows():
            if count[NEW]:
                outright, remark = WORSE, f"{counted(count[NEW], 'trial')} {verb}, where none did before"
            elif not any(each.at[pair, NEW] for each in counts.values()):
                outright, remark = BETTER, f"{counted(count[OLD], 'trial')} {verb} before, and none does now"
            else:
                continue  # It went wrong in another way.
            yield Change("point", pairs.at[pair, "words"], STATUS, None, remark=remark, outright=outright)


def _changes_of_zero(trials: DataFrame, pairs: DataFrame, metric: str) -> dict[int, Change]:
    """Where a rate is zero in a trial of one side, and in every trial there below all of the other."""
    ends = trials.groupby(["pair", "run"])["value"].agg(["min", "max"]).unstack()
    return {pair: Change("point", pairs.at[pair, "words"], metric, None, remark=remark, outright=outright)
            for low, high, outright, remark in ((NEW, OLD, WORSE, "it fell to zero"),
                                                (OLD, NEW, BETTER, "it rose from zero"))
            for pair in ends.index[(ends["min"][low] == 0) & (ends["max"][low] < ends["min"][high])]}


def _remarks(trials: DataFrame, metric: str) -> Series:
    """For each pair, what makes its ratio less than it seems."""
    flags = {"has trials that did not finish": ~trials["ok"],
             "is not steady": trials["unsteady"] & (metric in columns.RATES)}
    found: dict[int, list[str]] = {pair: [] for pair in trials["pair"].unique()}
    for words, flagged in flags.items():
        for pair, run in trials.loc[flagged, ["pair", "run"]].drop_duplicates().to_numpy():
            found[pair].append(f"the {'new' if run == NEW else 'old'} run {words}")
    return Series({pair: "; ".join(each) for pair, each in found.items()}, dtype=object)


def _measure(found: Comparison, matched: Matching, pairs: DataFrame, metric: str, error: float,
             run_drift: float) -> None:
    """Adds the changes in one metric, for pairs that are all measured or all simulated on one machine.

    `run_drift` is allowed for in the run as a whole, and that of `found` in its parts.
    """
    trials = _both_sides(matched, pairs, metric)
    zeroes = _changes_of_zero(trials, pairs, metric) if metric in columns.RATES else {}
    found.changes += zeroes.values()
    remarks = _remarks(trials, metric)
    usable = _has_ratio(trials)
    # A point at which this is not measured, or is zero throughout, is not worth a word.
    expected = trials["value"].gt(0).groupby(trials["pair"]).any()
    found.no_ratio += [f"{pairs.at[pair, 'words']}: {labels.quantity(metric).lower()}, as "
                       f"{remarks[pair] or 'a trial measured zero or nothing'}"
                       for pair in usable.index[~usable & expected] if pair not in zeroes]
    logs = _logarithms(trials)
    logs = shifts.paired(logs) if found.is_paired else logs[["pair", "run", "round", "y"]]
    if len(logs):
        least = DRIFT if found.is_paired and metric not in columns.RATES else 0
        drifts = math.log1p(max(run_drift, least)), math.log1p(max(found.drift, least))
        own = pairs.assign(remark=remarks).loc[numpy.sort(logs["pair"].unique())]
        found.changes += _changes_of_ratio(logs, own, metric, error, *drifts, found.is_paired)


def _changes_of_ratio(logs: DataFrame, pairs: DataFrame, metric: str, error: float, run_drift: float,
                      drift: float, is_paired: bool) -> Iterator[Change]:
    groupings = {"run": Series("all points", pairs.index)} if len(pairs) > 1 else {}
    groupings |= {level: pairs[name] for level, name in (("scheme", "scheme"), ("structure", "ds"))
                  if pairs[name].nunique() > 1}
    nets = ["net scheme", "net point"] if metric in columns.RATES and not is_paired else []
    kinds = [*groupings, "point", *nets]
    share = {kind: error * _WEIGHTS[kind] / sum(map(_WEIGHTS.__getitem__, kinds)) for kind in kinds}
    moved = shifts.Shifts(logs, pairs["scheme"])
    tables = {level: moved.groups(group, share[level], run_drift if level == "run" else drift,
                                  rounds_swing=not is_paired)
              for level, group in groupings.items()}
    tables["point"] = moved.points(share["point"], drift)
    net = {}
    if nets:
        net = shifts.net_of_drift(logs, pairs, share["net point"], share["net scheme"], drift * _NET_DRIFT)
    # What can move the whole run can move any part of it.
    least_margin = tables["run"]["margin"].fillna(0).iat[0] if "run" in tables else 0
    mark = f" ({labels.phrase('simulated', machine)})" if (machine := pairs["simulated"].iat[0]) else ""
    for level, table in tables.items():
        table = table.assign(margin=table["margin"].clip(lower=least_margin))
        keys = table.index if level == "point" else table.index[table["points"] > 1]
        for key in keys:
            what, remark = ((pairs.at[key, "words"], pairs.at[key, "remark"]) if level == "point"
                            else (key + mark, f"mean of {counted(table.at[key, 'points'], 'point')}"))
            beside = _estimate(net[level], key) if level in net and key in net[level].index else None
            yield Change(level, what, metric, _estimate(table, key), beside, remark)


def _shares_of_metrics(new: Dataset) -> dict[str, float]:
    """Every measure in the experiment's figures and claims, and always speed, memory and garbage."""
    named = [*layout.default_metrics(new.trials), *_GARBAGE, *(claim.y for claim in new.manifest.claims),
             *(metric for figure in new.manifest.figures for metric in figure.y)]
    named = [name for name in named if not observations.is_sampled_maximum(name, new.trials)]
    rates = dict.fromkeys(name for name in named if name in columns.RATES)
    others = dict.fromkeys(name for name in named if name not in columns.RATES)
    return (dict.fromkeys(rates, _SHARE_OF_RATES / len(rates))
            | dict.fromkeys(others, (1 - _SHARE_OF_RATES) / len(others)))


def _warnings(new: Dataset, old: Dataset, matched: Matching) -> Iterator[str]:
    yield from matched.differences()
    was, now = ({"host": "; ".join(sorted(observations.distinct(dataset.trials, "host")))}
                | dataset.manifest.machine for dataset in (old, new))
    yield from (f"{name} differs: {was[name]} in the old run, {now[name]} in the new"
                for name in now if now[name] and was.get(name) and was[name] != now[name])
    if old.folder != new.folder:
        yield from (f"in the old run: {note.removeprefix('warning: ')}" for note in old.manifest.warnings)


def _allow_for_measured_drift(found: Comparison, matched: Matching, pairs: DataFrame, error: float) -> None:
    """Points with the same driver in both runs are a control: if they have moved, so has the machine."""
    unchanged = pairs[pairs["same"] & (pairs["simulated"] == "")]
    if unchanged.empty or (logs := _logarithms(_both_sides(matched, unchanged, columns.RATES[0]))).empty:
        return
    moved, drift = shifts.Shifts(logs, unchanged["scheme"]), math.log1p(found.drift)
    together = moved.groups(Series("all", unchanged.index), error, drift, rounds_swing=True)
    typical = moved.points(error, drift)["shift"].median()
    if shifts.is_change(together).all() and abs(typical) > drift:
        found.drift = round(math.expm1(abs(typical)), 3)
        found.warnings.append(f"points whose drivers did not change ran at {math.exp(typical):.2f} times "
                              "their old speed, so the intervals allow for a drift of "
                              f"{percent(found.drift)}")


def _compare(new: Dataset, old: Dataset, where: str, is_paired: bool, drift: float,
             error: float) -> Comparison:
    matched = matching.match(new.trials, old.trials)
    found = Comparison(new.name, where, is_paired, drift, len(matched.pairs), matched.alone("new"),
                       matched.alone("old"), list(_warnings(new, old, matched)))
    if not found.matched:
        return found
    settings = matched.new.settings_at(matched.pairs["new"])
    pairs = matched.pairs.assign(place=matched.places(), scheme=settings["reclaimer"], ds=settings["ds"],
                                 simulated=settings["simulated"],
                                 words=[matched.words(matched.new, each) for each in matched.pairs["new"]])
    found.changes += _changes_of_status(matched, pairs)
    if not is_paired and len(pairs) > 1:
        _allow_for_measured_drift(found, matched, pairs, error)
    # If no driver has changed, the drift is itself the finding, and the run as a whole shows it.
    run_drift = drift if pairs["same"].all() else found.drift
    for _, own in pairs.groupby("simulated"):
        for metric, share in _shares_of_metrics(new).items():
            _measure(found, matched, own, metric, error * share / pairs["simulated"].nunique(), run_drift)
    found.sort()
    if found.real and pairs["same"].all():
        found.warnings.append("both runs have the same drivers, so what changed lies outside them")
    return found


def of_runs(new: Dataset, old: Dataset, drift: float = DRIFT, error: float = ERROR) -> Comparison:
    """Two runs that were made one after the other."""
    return _compare(new, old, str(old.folder), False, drift, error)


def of_versions(run: Dataset, drift: float = PAIRED_DRIFT, error: float = ERROR) -> Comparison | None:
    """The two versions in a run of run.sh --against. Nothing until both have rows."""
    revision = run.trials["revision"]
    sides = [run.trials[revision == name].drop(columns="revision") for name in ("", run.manifest.against)]
    if not all(map(len, sides)):
        return None
    new, old = (dataclasses.replace(run, trials=trials) for trials in sides)
    return _compare(new, old, f"the revision {run.manifest.against.removeprefix('g')}", True, drift, error)
