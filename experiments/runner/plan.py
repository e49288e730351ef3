"""Expands an experiment into its trials."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

from ..formats import columns
from ..formats.manifest import TIMELINE_KINDS, Skipped
from ..formats.text import InputError, unknown
from . import options, values
from .experiment import MAX_TRIALS, Choice, Experiment, Sweep, tie
from .options import Settings
from .project import Catalogue, Project

# Written out for the driver, so that the row of a trial that crashed still says what it was.
_DEFAULTS = {"allocator": "jemalloc", "threads": "1", "key_range": "2000", "duration": "1000ms",
             "stalled": "0", "free": "batch", "dist": "uniform"}
_DEFAULT_MIX = {"insert": "50", "delete": "50", "put": "0"}


@dataclass(frozen=True)
class Trial:
    settings: Settings
    repetition: int
    kind: str  # The structure's.
    timeout: float | None = None

    @cached_property
    def id(self) -> str:
        text = f"{columns.pack(dict(sorted(self.settings.items())))}#{self.repetition}"
        return "t" + hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def triple(self) -> str:
        return ".".join(self.settings[key] for key in options.TRIPLE)

    @property
    def arguments(self) -> list[str]:
        return [*options.arguments(self.settings), "--trial", str(self.repetition)]

    @property
    def command(self) -> str:
        return " ".join([self.triple, *self.arguments])

    @property
    def prefill(self) -> int:
        """How many keys the driver inserts before the timing."""
        if "prefill" in self.settings or "key_range" not in self.settings:
            return int(self.settings.get("prefill") or int(self.settings["ops"]) // 9)
        insert, delete, put = (float(self.settings[key]) for key in options.MIX)
        share = (insert + put) / (insert + put + delete) if insert + put + delete else 0.5
        return round(int(self.settings["key_range"]) * share)

    @property
    def expected_seconds(self) -> float:
        """A rough figure: a microsecond for each operation, and in a list 2 ns more for each key.

        Emulated transactions take 4 and 15 times that. Only the driver knows whether `auto` will emulate.
        """
        timed = float(values.seconds(self.settings.get("duration", "0ms")))
        linear = (re.search("(?<!skip)_list", self.settings["ds"])
                  or self.settings.get("set.max_height") == "1"
                  or self.settings.get("set.uniform_heights") == "1")
        emulated = self.settings["ds"].startswith("htm_") and self.settings.get("htm") not in ("rtm", "power")
        fixed, per_key = (4e-6, 30e-9) if emulated else (1e-6, 2e-9)
        each = fixed + per_key * self.prefill * bool(linear)
        return 0.02 + timed + each * (self.prefill + int(self.settings.get("ops", 0))) + self.has("perf")

    def has(self, switch: str) -> bool:
        return self.settings.get(switch) == "true"

    @property
    def seconds_allowed(self) -> float:
        """Far more than a slow trial takes, since an operation on a long list can cost a millisecond."""
        operations = self.prefill + int(self.settings.get("ops", 0))
        return self.timeout or min(60 + 3 * self.expected_seconds + 1e-3 * operations, 30 * 86400)


@dataclass
class Plan:
    catalogue: Catalogue
    trials: dict[str, Trial] = field(default_factory=dict)  # By id. Figures share the trials they both need.
    figures: dict[str, list[str]] = field(default_factory=dict)  # The ids, by figure.
    skipped: list[Skipped] = field(default_factory=list)

    def in_order(self, figures: Iterable[str]) -> list[Trial]:
        """Every first repetition, then every second. The ids shuffle each round, so drift favours nobody."""
        chosen = {each for figure in figures for each in self.figures[figure]}
        return sorted((self.trials[each] for each in chosen), key=lambda trial: (trial.repetition, trial.id))


def make(experiment: Experiment, project: Project) -> Plan:
    size = sum(sweep.trials * math.prod(len(axis.choices) for axis in sweep.axes.values())
               for sweep in experiment.sweeps)
    if size > MAX_TRIALS:
        raise InputError(f"{experiment.sweeps[0].entry.source}: this is a sweep of {size:,} trials, and the "
                         f"limit is {MAX_TRIALS:,}; shorten a list or split the file")
    points = []
    for sweep in experiment.sweeps:
        with sweep.entry.blamed():
            points.append([_combine(choices) for choices in
                           itertools.product(*(axis.choices for axis in sweep.axes.values()))])
    plan = Plan(project.catalogue(*({point[key] for each in points for point in each}
                                    for key in options.TRIPLE)))
    for sweep, each in zip(experiment.sweeps, points):
        with sweep.entry.blamed():
            _add(plan, sweep, each)
    return plan


def _combine(choices: Iterable[Choice]) -> Settings:
    own: Settings = {}
    tied: Settings = {}
    for choice in choices:
        own |= choice.own
        tied = tie(tied, choice.tied)
    point = dict(_DEFAULTS)
    for key, value in (own | tied).items():
        for rival in options.RIVALS.get(key, ()):
            point.pop(rival, None)
        point[key] = value
    for key in ("ds", "reclaimer"):
        if key not in point:
            raise InputError(f'the key {key!r} is missing; give it a name, a list of names or "all"')
    asked_for_mix = any(key in point for key in options.MIX)
    point = (dict.fromkeys(options.MIX, "0") if asked_for_mix else _DEFAULT_MIX) | point
    if sum(Decimal(point[key]) for key in options.MIX) > 100:
        mix = ", ".join(f"{key} {point[key]}" for key in options.MIX)
        raise InputError(f"the workload comes to more than 100%: {mix}")
    if point["dist"] in columns.SCRIPTED:
        if "ops" not in point or any(point[key] != share for key, share in _DEFAULT_MIX.items()):
            raise InputError(f"dist {point['dist']} needs the key 'ops', and the workload 50i-50d")
        del point["key_range"]
    elif int(point.get("prefill", 0)) > int(point["key_range"]):
        raise InputError(f"prefill {point['prefill']} is above key_range {point['key_range']}")
    return point


def _add(plan: Plan, sweep: Sweep, points: list[Settings]) -> None:
    _check_tunables(plan.catalogue, sweep, points)
    if sweep.figure.kind in TIMELINE_KINDS and any(point.get("timeline") != "true" for point in points):
        raise InputError(f"a figure of the kind {sweep.figure.kind} needs timeline = true")
    ids = []
    for point in _runnable(plan, points):
        for repetition in range(sweep.trials):
            trial = Trial(point, repetition, plan.catalogue.kinds[point["ds"]], sweep.timeout)
            plan.trials.setdefault(trial.id, trial)
            ids.append(trial.id)
    plan.figures[sweep.figure.name] = list(dict.fromkeys(ids))


def _check_tunables(catalogue: Catalogue, sweep: Sweep, points: list[Settings]) -> None:
    pairs = {(point["ds"], point["reclaimer"]) for point in points}
    declared = {name for pair in pairs for name in catalogue.tunables(*pair)}
    origins = {name: axis.entry for axis in sweep.axes.values() for choice in axis.choices
               for name in options.tunables(choice.own | choice.tied)}
    for name in (name for name in origins if name not in declared):
        with origins[name].blamed():
            raise unknown("tunable", name, declared)
    for point in points:
        for name, value in options.tunables(point).items():
            allowed = catalogue.tunables(point["ds"], point["reclaimer"]).get(name)
            if allowed is not None and int(value) not in allowed:
                with origins[name].blamed():
                    raise InputError(f"{point['ds']} with {point['reclaimer']} takes {name} from "
                                     f"{allowed[0]} to {allowed[-1]}, not {value}")


def _misfit(kind: str, point: Settings) -> str:
    """Why a structure cannot run a workload that a sweep over all structures may well hold."""
    if kind not in ("queue", "stack"):
        return ""
    if Decimal(point["insert"]) + Decimal(point["delete"]) != 100:
        return f"a {kind} has no lookup or put, so it runs only the workloads of inserts and deletes alone"
    return "" if point["dist"] == "uniform" else f"a {kind} has no keys, so it does not run {point['dist']}"


def _runnable(plan: Plan, points: list[Settings]) -> Iterator[Settings]:
    """The points that can run, each with only the tunables that its pair has."""
    for point in points:
        pair = point["ds"], point["reclaimer"]
        if reason := (plan.catalogue.unsound.get(pair) or plan.catalogue.missing.get(point["allocator"])
                      or _misfit(plan.catalogue.kinds[point["ds"]], point)):
            if Skipped(*pair, reason) not in plan.skipped:
                plan.skipped.append(Skipped(*pair, reason))
            continue
        foreign = options.tunables(point).keys() - plan.catalogue.tunables(*pair)
        yield {key: value for key, value in point.items()
               if key not in {options.TUNABLE + name for name in foreign}}
