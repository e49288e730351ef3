"""Reads the claims of an experiment file, and finds the trials that test each."""

import itertools
from collections.abc import Collection, Mapping

from ...formats import values
from ...formats.manifest import SUMMARIES, Claim, Contrast, Control
from ...formats.settings import REVISION
from ...formats.text import InputError, unknown
from ..config import options
from ..config.document import Entry
from ..config.experiment import Experiment, events_of, metrics_of, prose_of, words_of
from ..config.options import Vocabulary
from . import selection
from .plan import Plan, Trial
from .selection import Filter, count_variants, keys, select, variants

_SIDES = ("of", "over", "where")
_BOUNDS = ("at_least", "at_most")
_PROSE = ("text", "paper", "no_control", "note")
_NEEDS = ("cpus", "sockets", "htm")
_MOST_COMBINATIONS = 2_000  # Of the values in the lists of its sides and controls.


def _needs(entry: Entry) -> dict[str, float]:
    needs = {}
    for key, each in entry.table().items():
        with each.blamed():
            if key not in _NEEDS:
                raise unknown("need", key, _NEEDS)
            needs[key] = (float(values.switch(each.value) == "true") if key == "htm"
                          else float(values.count(1)(each.value)))
    return needs


def _names(entry: Entry, kind: str, known: Collection[str]) -> list[str]:
    names = words_of(entry)
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)
    return names


def _apply(claim: Claim, key: str, entry: Entry, plan: Plan, other_claims: Collection[str]) -> None:
    if key in _PROSE:
        setattr(claim, key, prose_of(entry))
    elif key == "figure":
        claim.figures = _names(entry, "figure", plan.figures)
    elif key == "y":
        claim.y, *others = metrics_of(entry)
        if others:
            raise InputError("a claim is about one column")
    elif key in _BOUNDS:
        claim.bounds[key] = float(values.quantity(entry.value, {"": 1}, "1.5"))
    elif key == "summary":
        claim.summary = values.choice(*SUMMARIES)(entry.value)
    elif key == "requires":
        claim.requires = events_of(entry)
    elif key == "needs":
        claim.needs = _needs(entry)
    elif key == "allow_unsteady":
        claim.allow_unsteady = values.switch(entry.value) == "true"
    elif key == "mechanism_of":
        claim.mechanism_of = _names(entry, "other claim", other_claims)
    elif key not in (*_SIDES, "control", "judged"):
        raise unknown("key", key, [*_PROSE, "figure", "y", "needs", "requires", "summary", "control",
                                   "allow_unsteady", "mechanism_of", "judged", *_BOUNDS, *_SIDES])


def _points(trials: list[Trial], compared: set[str]) -> dict[str, list[str]]:
    """The ids, by the settings that both sides must share. Tunables belong to a side's own pair."""
    points: dict[str, list[Trial]] = {}
    for trial in trials:
        shared = sorted((key, value) for key, value in trial.settings.items()
                        if key not in compared and not key.startswith(options.TUNABLE))
        alike = points.setdefault(repr(shared), [])
        if alike and alike[0].settings != trial.settings:
            key = min(key for key, _ in alike[0].settings.items() ^ trial.settings.items())
            raise InputError(f"one side of this claim has several values of {key}; choose one")
        alike.append(trial)
    return {key: [trial.id for trial in alike] for key, alike in points.items()}


def _contrasts(of: Filter, upper: list[Trial], over: Filter, lower: list[Trial],
               compared: set[str]) -> list[Contrast]:
    above, below = ([_points(select(each, trials), compared) for each in variants(side)]
                    for side, trials in ((of, upper), (over, lower)))
    found = {(top[key][0], bottom[key][0]): Contrast(top[key], bottom[key])
             for top, bottom in itertools.product(above, below) for key in sorted(top.keys() & bottom.keys())}
    distinct = [each for each in found.values() if each.of != each.over]
    if found and not distinct:
        raise InputError("both sides of the ratio select the same trials")
    return distinct


def _typed(change: Filter) -> str:
    return ", ".join(conditions[0].typed for conditions in change.values())


def _control(change: Filter, other_over: Filter, claim: Claim, sides: list[Filter],
             trials: list[Trial]) -> Control:
    """The claim's comparison with some settings changed.

    A key in `change` replaces the same key of `where` if there is one, and otherwise applies to `of`.
    `other_over` replaces keys of `over`.
    """
    of, over, where = sides
    shared = {key: conditions for key, conditions in change.items() if key in where}
    own = {key: conditions for key, conditions in change.items() if key not in where}
    upper = lower = select(where | shared, trials)
    if not shared and not other_over:  # A key that only the control names must not change the denominator.
        ids = {each for contrast in claim.contrasts for each in contrast.over}
        lower = [trial for trial in upper if trial.id in ids]
    compared = keys(of) | keys(over) | keys(own) | keys(other_over)
    contrasts = _contrasts(of | own, upper, over | other_over, lower, compared)
    if contrasts and contrasts == claim.contrasts:
        raise InputError("this control selects the same trials as its claim")
    words = [_typed(change), f"over {_typed(other_over)}" if other_over else ""]
    return Control(" ".join(filter(None, words)), contrasts)


def _control_changes(entry: Entry, vocabulary: Vocabulary) -> tuple[Filter, Filter]:
    """The settings in a table of controls, and those under its key `over`."""
    table = entry.table()
    other_over = selection.parse(table.pop("over").table(), vocabulary) if "over" in table else {}
    return selection.parse(table, vocabulary), other_over


def _check_size(of: Filter, over: Filter, changes: list[tuple[Filter, Filter]]) -> None:
    controls = sum(count_variants(change) * count_variants(other_over) for change, other_over in changes)
    if (size := count_variants(of) * count_variants(over) * (1 + controls)) > _MOST_COMBINATIONS:
        raise InputError(f"its sides and controls make {size:,} combinations, and the limit is "
                         f"{_MOST_COMBINATIONS:,}; move the keys that both sides share into `where`")


def _check_bounds(claim: Claim, table: Mapping[str, Entry]) -> None:
    judged = True
    if "judged" in table:
        with table["judged"].blamed():
            judged = values.switch(table["judged"].value) == "true"
    if judged and not claim.bounds:
        raise InputError("a claim needs at_least or at_most, or judged = false to report only its ratio")
    if not judged and (claim.bounds or "control" in table):
        raise InputError("a claim with judged = false has no bounds and no control")


def _claim(name: str, experiment: Experiment, plan: Plan, vocabulary: Vocabulary) -> Claim:
    claim, table = Claim(name), experiment.claims[name].table()
    for key, each in table.items():
        with each.blamed():
            _apply(claim, key, each, plan, experiment.claims.keys() - {name})
    for key in ("text", "figure", "of", "over"):
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    _check_bounds(claim, table)
    if "control" in table and claim.no_control:
        raise InputError("a claim has either a control or a reason for none")
    of, over, where = sides = [selection.parse(table[key].table(), vocabulary) if key in table else {}
                               for key in _SIDES]
    controls = table["control"].items() if "control" in table else []
    changes = [_control_changes(item, vocabulary) for item in controls]
    _check_size(of, over, changes)
    trials = plan.in_order(claim.figures)
    if not any(REVISION in side for side in sides):
        trials = [trial for trial in trials if REVISION not in trial.settings]
    within = select(where, trials)
    claim.contrasts = _contrasts(of, within, over, within, keys(of) | keys(over))
    if claim.requires and claim.contrasts:
        with table["requires"].blamed():
            plan.check_events(claim.requires, [trial_id for each in claim.contrasts
                                               for trial_id in each.of + each.over])
    if "y" in table:
        with table["y"].blamed():
            plan.check_measures([claim.y], (trial.id for trial in trials))
    for item, lists in zip(controls, changes):
        with item.blamed():
            claim.controls += [_control(change, other_over, claim, sides, trials)
                               for change, other_over in itertools.product(*map(variants, lists))]
    return claim


def resolve(experiment: Experiment, plan: Plan, vocabulary: Vocabulary) -> list[Claim]:
    precisions = {sweep.figure.name: sweep.precision for sweep in experiment.sweeps}
    claims = []
    for name, entry in experiment.claims.items():
        with entry.blamed():
            claims.append(claim := _claim(name, experiment, plan, vocabulary))
        claim.precision = min(filter(None, map(precisions.get, claim.figures)), default=0)
    return claims
