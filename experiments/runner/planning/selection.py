"""Tables of settings that pick out some trials, as the sides of a claim and the labels of a figure do."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ...formats import values
from ...formats.settings import X_AXES
from ..config import options
from ..config.document import Entry
from ..config.experiment import with_tunables
from ..config.options import Settings, Vocabulary
from .plan import Trial

_EXTREMES = {"least": min, "most": max}
_ORDERED = {each.key for each in X_AXES}


@dataclass(frozen=True)
class Condition:
    """One value of a key: some settings, or the least or the most that there is."""
    typed: str
    settings: Settings
    extreme: str = ""


Filter = dict[str, list[Condition]]  # One condition of each key has to hold.


def parse(table: Mapping[str, Entry], vocabulary: Vocabulary) -> Filter:
    found: Filter = {}
    for key, each in with_tunables(dict(table)).items():
        with each.blamed():
            if key in _ORDERED and str(each.value).strip().lower() in _EXTREMES:
                extreme = values.word(each.value)
                found[key] = [Condition(f"{extreme} {key}", {}, extreme)]
            else:
                named = key in (*options.TRIPLE, "free")
                found[key] = [Condition(str(item.value) if named else f"{key} {item.value}",
                                        vocabulary.parse(key, item.value)) for item in each.items()]
    return found


def keys(wanted: Filter) -> set[str]:
    return {each for key, conditions in wanted.items() for condition in conditions
            for each in condition.settings or [key]}


def count_variants(wanted: Filter) -> int:
    return math.prod(map(len, wanted.values()))


def variants(wanted: Filter) -> Iterator[Filter]:
    """A filter for each way to pick one condition of each key."""
    for conditions in itertools.product(*wanted.values()):
        yield {key: [condition] for key, condition in zip(wanted, conditions)}


def select(wanted: Filter, trials: Iterable[Trial]) -> list[Trial]:
    kept = [trial for trial in trials
            if all(any(each.settings.items() <= (options.IMPLIED | trial.settings).items()
                       for each in conditions)
                   for conditions in wanted.values())]
    for key, (condition, *_) in wanted.items():
        if condition.extreme:
            sizes = {trial.id: float(re.sub("[a-z]", "", (options.IMPLIED | trial.settings).get(key, "0")))
                     for trial in kept}
            extreme = _EXTREMES[condition.extreme](sizes.values(), default=0)
            kept = [trial for trial in kept if sizes[trial.id] == extreme]
    return kept
