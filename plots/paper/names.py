"""The names that papers use."""

import dataclasses
from collections.abc import Iterable, Mapping

from experiments.formats.manifest import Skipped
from experiments.formats.text import one_line, say
from experiments.shipped import DISPLAY_NAMES

from ..data import frames, observations
from ..dataset import Dataset


def resolve(files: Iterable[str], shipped: Mapping[str, str], declared: Mapping[str, str]) -> dict[str, str]:
    """The display name of each header.

    A declared name that another header has too is not used, because a copy of a header, or a class that
    derives from it, inherits that name by accident.
    """
    wanted = {file: one_line(declared.get(file, "")) or shipped.get(file, file) for file in files}
    found = dict(wanted)
    for file, name in wanted.items():
        others = {each for other, own in (*shipped.items(), *wanted.items()) if other != file
                  for each in (other, own)}
        if name in others and name not in (file, shipped.get(file)):
            say(f"warning: the display name of {file}, {name!r}, is another's too, so it is not used")
            found[file] = shipped.get(file, file)
    return found


def displayed(dataset: Dataset) -> tuple[Dataset, dict[str, str]]:
    """The same results under those names, and the file's name of each scheme."""
    run = dataset.manifest
    schemes, structures = (resolve(observations.distinct(dataset.trials, key), DISPLAY_NAMES[key],
                                   run.display_names.get(key, {})) for key in ("reclaimer", "ds"))
    trials = dataset.trials.assign(**{key: frames.text(dataset.trials[key].astype(object).map(names))
                                   for key, names in (("reclaimer", schemes), ("ds", structures))})
    run = dataclasses.replace(
        run, added=[schemes.get(name, name) for name in dataset.user_schemes],
        figures=[dataclasses.replace(each, baseline=schemes.get(each.baseline, each.baseline))
                 for each in run.figures],
        thresholds={schemes[name]: each for name, each in run.thresholds.items() if name in schemes},
        skipped=[Skipped(structures.get(each.ds, each.ds), schemes.get(each.reclaimer, each.reclaimer),
                         each.reason) for each in run.skipped])
    files = {name: file for file, name in schemes.items()}
    looks = {key: schemes.get(value, value) if key == "baseline" else value
             for key, value in dataset.looks.items()}
    return dataclasses.replace(dataset, manifest=run, trials=trials, looks=looks), files
