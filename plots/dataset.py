"""One folder of results: its trials, its figures and the findings on its claims."""

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pandas import DataFrame

from experiments import shipped
from experiments.formats import columns, manifest, results
from experiments.formats.manifest import Claim, Figure, Manifest
from experiments.formats.text import InputError, make_folder, one_line, say
from experiments.runner.drivers.peers import PEERS

from .analysis import breakdown, verdicts
from .data import conditions, observations
from .drawing import heat_map, section, style
from .drawing.section import Section


@dataclass
class Dataset:
    name: str  # Of the folder as it was given, which may be a link.
    folder: Path
    manifest: Manifest
    trials: DataFrame
    notes: list[str]
    heat_map: Path | None = None  # Once it is drawn.
    looks: dict[str, Any] = field(default_factory=dict)  # Fields that every figure gets in place of its own.

    @property
    def schemes(self) -> list[str]:
        return observations.distinct(self.trials, "reclaimer")

    @property
    def has_unfinished(self) -> bool:
        return not self.trials["ok"].all()

    @property
    def user_schemes(self) -> list[str]:
        """The user's schemes: those of --with, or else any that smrbench does not come with."""
        return self.manifest.added or sorted(name for name in self.schemes
                                             if name not in shipped.SCHEMES and name not in PEERS)

    @cached_property
    def sections(self) -> list[Section]:
        found = [section.arrange(replace(figure, **self.looks), own) for figure, own in self._figures()]
        for each in found:
            each.explanations = breakdown.explain(each.layout, self.folder, each.figure.baseline,
                                                  self.user_schemes)
        return found

    @property
    def explanations(self) -> list[breakdown.Explanation]:
        return [found for each in self.sections for found in each.explanations]

    @cached_property
    def findings(self) -> list[verdicts.Finding]:
        by_id = observations.by_id(self.trials) if self.manifest.claims else None
        found = [verdicts.judge(claim, self.manifest, by_id, self._unused_mechanisms(claim))
                 for claim in self.manifest.claims]
        verdicts.add_mechanisms(found)
        if any(finding.verdict == verdicts.OTHER_HARDWARE for finding in found):
            verdicts.add_predictions(found, list(_predictions(self.folder)))
        return found

    def _unused_mechanisms(self, claim: Claim) -> dict[str, list[str]]:
        """The lines of its figures in which a required mechanism never ran."""
        return {reason: ids for each in self.sections if each.figure.name in claim.figures
                for reason, ids in each.idle.items()}

    def draw(self, out: Path) -> None:
        make_folder(out)
        palette = style.Palette(self.schemes, self.user_schemes)
        for each in self.sections:
            section.save(each, palette, self.folder, out)
        if self.explanations:
            breakdown.write(out, self.explanations)
        if grid := heat_map.arrange(self.sections, self.manifest):
            self.heat_map = heat_map.save(grid, out)

    def _figures(self) -> Iterator[tuple[Figure, DataFrame]]:
        """The experiment's figures that have trials, then figures for the rows that those leave over."""
        figures, ids = self.manifest.figures, self.trials["trial_id"]
        for figure in figures:
            if (own := ids.isin(figure.trial_ids)).any():
                yield figure, observations.selected(self.trials, own)
        left = ~ids.isin({each for figure in figures for each in figure.trial_ids})
        kinds = DataFrame({"counted": observations.are_counted(self.trials),
                           "stalled": observations.are_stalled(self.trials)})[left]
        for (counted, stalled), own in kinds.groupby(list(kinds)):
            name, title = ("counted", "Counted trials") if counted else ("timed", "Timed trials")
            if stalled:
                name, title = f"{name}_stalled", f"{title} with stalled threads"
            while name in (figure.name for figure in figures):
                name += "_other"
            yield Figure(name, title), self.trials.loc[own.index]


def _predictions(folder: Path) -> Iterator[verdicts.Finding]:
    """From the simulations that lie beside these results, or beside the folder of several that holds them."""
    for measured, inner in ((folder, ""), (folder.parent, folder.name)):
        for other in sorted(measured.parent.glob(f"{glob.escape(measured.name)}{columns.SIMULATED_INFIX}*")):
            if (other / inner).is_dir() and (file := results.file_in(other / inner)).exists():
                run = manifest.read(file.parent)
                by_id = observations.by_id(observations.observe(results.read(file)))
                yield from (verdicts.judge(claim, run, by_id) for claim in run.claims)


def read(path: Path) -> Dataset:
    """A file of rows, or a folder with one."""
    file = results.file_in(path)
    saved = results.read(file)
    for note in saved.notes:
        say(f"warning: {note}")
    if not any(saved.tables):
        raise InputError(f"{file}: there are no rows to draw")
    trials, run = observations.observe(saved), manifest.read(file.parent)
    for remark in conditions.remarks(trials):
        say(f"warning: in {file}, {one_line(remark)}")
    if not trials["trial_id"].isin({each for figure in run.figures for each in figure.trial_ids}).any():
        run = Manifest()  # It belongs to another file in that folder.
    return Dataset(Path(os.path.abspath(file)).parent.name, file.parent.resolve(), run, trials,
                   run.warnings + saved.notes)
