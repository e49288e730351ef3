"""Which point of one run is which point of another."""

from dataclasses import dataclass

import pandas
from pandas import DataFrame, Series

from experiments.formats import columns

from ..data import labels, observations

# What a change of the code, or of the machine, may alter without making the point another.
_DEFAULTS = ("prefill_threads", "numa_policy", "papi_domain", "options.slice", "options.lead_in")
_SURROUNDINGS = (*(name for name in columns.PLATFORM if name != "simulated"), *columns.ALLOCATOR_STATE)
_ALWAYS_NAMED = ("reclaimer", "ds", "threads")


@dataclass
class Side:
    trials: DataFrame
    point: Series  # Of each trial.
    settings: DataFrame  # Of each point.

    def settings_at(self, points: Series) -> DataFrame:
        return self.settings.iloc[points].reset_index(drop=True)


@dataclass
class Matching:
    new: Side
    old: Side
    pairs: DataFrame  # The points `new` and `old`, and `same`: whether even their binaries are.
    named: list[str]  # The settings that tell points apart.

    def words(self, side: Side, point: int) -> str:
        own = side.settings.iloc[point]
        named = (name for name in self.named if own[name] and (own[name] != "0" or _is_incidental(name)))
        return ", ".join(labels.phrase(name, own[name], own["ds_kind"]) for name in named)

    def alone(self, name: str) -> list[str]:
        """The points that only the run "new", or "old", has."""
        side = getattr(self, name)
        return sorted((self.words(side, point) for point in side.settings.index.difference(self.pairs[name])),
                      key=labels.natural)

    def places(self) -> Series:
        """For each pair, a number that it shares with those that differ only in their scheme."""
        own = self.new.settings_at(self.pairs["new"])
        return own.groupby([name for name in own if not _is_incidental(name) and name not in
                            ("reclaimer", "free_policy", "htm", "options.threshold")], sort=False).ngroup()

    def differences(self) -> list[str]:
        """The settings in which points differ that were matched all the same, in words."""
        new, old = self.new.settings_at(self.pairs["new"]), self.old.settings_at(self.pairs["old"])
        found = []
        for name in new.columns.drop(["binary_id", "ds_kind"]):
            if (differs := new[name] != old[name]).any():
                was, now = ("; ".join(sorted(value or "none" for value in side[name][differs].unique()))
                            for side in (old, new))
                schemes = ", ".join(sorted(new["reclaimer"][differs].unique()))
                whose = f" of {schemes}" if name.startswith("tunables.") else ""
                found.append(f"{name.removeprefix('tunables.')}{whose} differs: {was} in the old run, "
                             f"{now} in the new")
        return found


def _is_incidental(name: str) -> bool:
    return name in (*_DEFAULTS, *_SURROUNDINGS, "binary_id", "ds_kind") or name.startswith("tunables.")


def _side(trials: DataFrame, names: list[str]) -> Side:
    point = observations.numbered(trials, names)
    first = trials[~point.duplicated()]
    return Side(trials, point, DataFrame({name: observations.column(first, name).to_numpy(object)
                                          for name in (*names, "ds_kind")}))


def _naming_settings(both: DataFrame, essential: list[str], sides: tuple[Side, Side]) -> list[str]:
    """The settings that name a point: the usual ones, and any without which two would read alike."""
    named = [*_ALWAYS_NAMED, "simulated"]
    for name in (*essential, *both):
        if name in columns.MIX or both[name].nunique() <= 1:
            continue
        tables = [both] if name in essential else [side.settings for side in sides]
        if name not in named and any(each.duplicated([*named, name]).sum() < each.duplicated(named).sum()
                                     for each in tables):
            named.append(name)
    return named


def match(new_trials: DataFrame, old_trials: DataFrame) -> Matching:
    """By what was asked for. Where that leaves a run several points, by their tunables too, and so on."""
    names = list(dict.fromkeys(observations.all_settings(new_trials) + observations.all_settings(old_trials)))
    new, old = _side(new_trials, names), _side(old_trials, names)
    essential = [name for name in names if not _is_incidental(name)]
    tuned = essential + [name for name in names if name in _DEFAULTS or name.startswith("tunables.")]
    found = []
    for key in (names, [*tuned, *_SURROUNDINGS], tuned, essential):
        unique = (side.settings[key].drop_duplicates(keep=False).rename_axis(name).reset_index()
                  for name, side in (("new", new), ("old", old)))
        found.append(pandas.merge(*unique, on=key)[["new", "old"]].assign(same=key is names))
    pairs = pandas.concat(found).drop_duplicates("new").sort_values("new").reset_index(drop=True)
    pairs["same"] &= new.settings["binary_id"].to_numpy()[pairs["new"]] != ""
    named = _naming_settings(pandas.concat([new.settings, old.settings]), essential, (new, old))
    return Matching(new, old, pairs, named)
