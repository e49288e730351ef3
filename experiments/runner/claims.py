"""Reads the claims of an experiment file, and finds the trials that test each."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..formats.manifest import Claim, Contrast
from ..formats.text import InputError, snake_case, unknown
from . import options, values
from .document import Entry
from .experiment import metrics_of, prose_of
from .options import Settings, Vocabulary
from .plan import Plan, Trial

_SIDES = ("of", "over", "where")
_BOUNDS = ("at_least", "at_most")
_NEEDS = ("cpus", "sockets", "htm")
_EXTREMES = {"least": min, "most": max}
_ORDERED = ("threads", "duration", "key_range", "ops", "stalled")


@dataclass
class _Filter:
    alternatives: list[list[Settings]] = field(default_factory=list)  # One of each list has to hold.
    extremes: dict[str, str] = field(default_factory=dict)

    @property
    def keys(self) -> set[str]:
        return {*self.extremes, *(key for some in self.alternatives for each in some for key in each)}

    def apply(self, trials: Iterable[Trial]) -> list[Trial]:
        kept = [trial for trial in trials if all(any(each.items() <= trial.settings.items() for each in some)
                                                 for some in self.alternatives)]
        for key, which in self.extremes.items():
            sizes = {trial.id: float(trial.settings.get(key, "0").removesuffix("ms")) for trial in kept}
            extreme = _EXTREMES[which](sizes.values(), default=0)
            kept = [trial for trial in kept if sizes[trial.id] == extreme]
        return kept


def _filter(entry: Entry, vocabulary: Vocabulary) -> _Filter:
    found = _Filter()
    for key, each in entry.table().items():
        with each.blamed():
            if key in _ORDERED and str(each.value).strip().lower() in _EXTREMES:
                found.extremes[key] = values.word(each.value)
            else:
                found.alternatives.append([vocabulary.parse(key, item.value) for item in each.items()])
    return found


def _needs(entry: Entry) -> dict[str, float]:
    needs = {}
    for key, each in entry.table().items():
        with each.blamed():
            if key not in _NEEDS:
                raise unknown("need", key, _NEEDS)
            needs[key] = (float(values.switch(each.value) == "true") if key == "htm"
                          else float(values.count(1)(each.value)))
    return needs


def _apply(claim: Claim, key: str, entry: Entry, plan: Plan) -> None:
    if key in ("text", "paper"):
        setattr(claim, key, prose_of(entry))
    elif key == "figure":
        claim.figures = [snake_case(values.word(item.value)) for item in entry.items()]
        for name in (name for name in claim.figures if name not in plan.figures):
            raise unknown("figure", name, plan.figures)
    elif key == "y":
        claim.y, *others = metrics_of(entry)
        if others:
            raise InputError("a claim is about one column")
    elif key in _BOUNDS:
        claim.bounds[key] = float(values.quantity(entry.value, {"": 1}, "1.5"))
    elif key == "needs":
        claim.needs = _needs(entry)
    elif key not in _SIDES:
        raise unknown("key", key, ["text", "paper", "figure", "y", "needs", *_BOUNDS, *_SIDES])


def _points(trials: list[Trial], compared: set[str]) -> dict[str, list[Trial]]:
    """By the settings that both sides must share. Tunables belong to a side's own pair."""
    points: dict[str, list[Trial]] = {}
    for trial in trials:
        shared = sorted((key, value) for key, value in trial.settings.items()
                        if key not in compared and not key.startswith(options.TUNABLE))
        alike = points.setdefault(repr(shared), [])
        if alike and alike[0].settings != trial.settings:
            key = min(key for key, _ in alike[0].settings.items() ^ trial.settings.items())
            raise InputError(f"one side of this claim has several values of {key}; choose one")
        alike.append(trial)
    return points


def _claim(name: str, entry: Entry, plan: Plan, vocabulary: Vocabulary) -> Claim:
    claim, table = Claim(name), entry.table()
    for key, each in table.items():
        with each.blamed():
            _apply(claim, key, each, plan)
    for key in (key for key in ("text", "figure", "of", "over") if key not in table):
        raise InputError(f"the key {key!r} is missing")
    if not claim.bounds:
        raise InputError("a claim needs at_least or at_most")
    of, over, where = (_filter(table[key], vocabulary) if key in table else _Filter() for key in _SIDES)
    trials = where.apply(plan.in_order(claim.figures))
    upper, lower = (_points(side.apply(trials), of.keys | over.keys) for side in (of, over))
    claim.contrasts = [Contrast([trial.id for trial in upper[key]], [trial.id for trial in lower[key]])
                       for key in sorted(upper.keys() & lower.keys())]
    if any(each.of == each.over for each in claim.contrasts):
        raise InputError("'of' and 'over' select the same trials")
    return claim


def resolve(entries: dict[str, Entry], plan: Plan, vocabulary: Vocabulary) -> list[Claim]:
    claims = []
    for name, entry in entries.items():
        with entry.blamed():
            claims.append(_claim(name, entry, plan, vocabulary))
    return claims
