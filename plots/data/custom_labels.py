"""Puts the labels of an experiment file in place of the usual words for some settings."""

from collections.abc import Iterable, Mapping

from experiments.formats.manifest import Label


class CustomLabels:
    def __init__(self, labels: Iterable[Label]) -> None:
        # Of two that fit, the one with more settings wins, and then the later one.
        ranked = sorted(reversed(list(labels)), key=lambda label: -len(label.settings))
        self._labels = [(label, set(label.trial_ids)) for label in ranked]

    def _fitting(self, trial_ids: Iterable[str]) -> list[Label]:
        own = set(trial_ids)
        return [label for label, ids in self._labels if own <= ids]

    def words(self, trial_ids: Iterable[str], usual: Mapping[str, str]) -> list[str]:
        """For trials that share some settings, each of which has its words in `usual`.

        A label replaces the words of its own settings only, so the others still tell the trials apart.
        """
        fitting = [label for label in self._fitting(trial_ids) if label.text]
        found: list[str] = []
        covered: set[str] = set()
        for setting, phrase in usual.items():
            if setting in covered:
                continue
            label = next((each for each in fitting
                          if setting in each.settings and covered.isdisjoint(each.settings)), None)
            found.append(label.text if label else phrase)
            covered.update(label.settings if label else [setting])
        return found

    def colour(self, trial_ids: Iterable[str]) -> str:
        return next((label.colour for label in self._fitting(trial_ids) if label.colour), "")
