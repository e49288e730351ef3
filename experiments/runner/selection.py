"""Tables of settings that pick out some trials, as the sides of a claim and the labels of a figure do."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ..formats import columns
from . import options, values
from .document import Entry
from .experiment import with_tunables
from .options import Settings, Vocabulary
from .plan import Trial

_EXTREMES = {"least": min, "most": max}
_ORDERED = ("threads", "duration", "key_range", "ops", "stalled", "think", "threshold", "range", "range_size",
            "range_threads", "readers", *columns.NODE_SIZES)


@dataclass(frozen=True)
class Wish:
    """One value of a key: some settings, or the least or the most that there is."""
    typed: str
    settings: Settings
    extreme: str = ""


Filter = dict[str, list[Wish]]  # One wish of each key has to hold.


def parse(table: Mapping[str, Entry], vocabulary: Vocabulary) -> Filter:
    found: Filter = {}
    for key, each in with_tunables(dict(table)).items():
        with each.blamed():
            if key in _ORDERED and str(each.value).strip().lower() in _EXTREMES:
                found[key] = [Wish(f"{values.word(each.value)} {key}", {}, values.word(each.value))]
            else:
                named = key in (*options.TRIPLE, "free")
                found[key] = [Wish(str(item.value) if named else f"{key} {item.value}",
                                   vocabulary.parse(key, item.value)) for item in each.items()]
    return found


def keys(wanted: Filter) -> set[str]:
    return {each for key, wishes in wanted.items() for wish in wishes for each in wish.settings or [key]}


def count_variants(wanted: Filter) -> int:
    return math.prod(map(len, wanted.values()))


def variants(wanted: Filter) -> Iterator[Filter]:
    """A filter for each way to pick one wish of each key."""
    for wishes in itertools.product(*wanted.values()):
        yield {key: [wish] for key, wish in zip(wanted, wishes)}


def select(wanted: Filter, trials: Iterable[Trial]) -> list[Trial]:
    kept = [trial for trial in trials
            if all(any(wish.settings.items() <= (options.OFF | trial.settings).items() for wish in wishes)
                   for wishes in wanted.values())]
    for key, (wish, *_) in wanted.items():
        if wish.extreme:
            sizes = {trial.id: float(re.sub("[a-z]", "", (options.OFF | trial.settings).get(key, "0")))
                     for trial in kept}
            extreme = _EXTREMES[wish.extreme](sizes.values(), default=0)
            kept = [trial for trial in kept if sizes[trial.id] == extreme]
    return kept
