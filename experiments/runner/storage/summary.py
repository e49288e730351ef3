"""What a run says of its folder: run.json, how far it has come, and the exit status."""

import dataclasses
import shlex
from collections import Counter
from collections.abc import Collection

from ...formats import columns, manifest
from ...formats.text import counted, say
from ..config import scaling
from ..config.experiment import Sweep
from ..planning import rounds
from ..planning.plan import Trial
from ..planning.planned_run import Run
from .folder import Folder


def _within(claim: manifest.Claim, ids: Collection[str]) -> manifest.Claim:
    """The claim without the rounds that `precision` did not need."""
    def cut(contrasts: list[manifest.Contrast]) -> list[manifest.Contrast]:
        return [manifest.Contrast(*([each for each in side if each in ids] for side in (one.of, one.over)))
                for one in contrasts]

    return dataclasses.replace(
        claim, contrasts=cut(claim.contrasts),
        controls=[manifest.Control(each.name, cut(each.contrasts)) for each in claim.controls])


def _figure(run: Run, own: Sweep, original: Sweep, ids: list[str]) -> manifest.Figure:
    scaled = scaling.describe(own, original) if run.experiment.paper else ""
    return dataclasses.replace(
        own.figure, trial_ids=ids, precision=own.precision, differs=f"{own.figure.differs} {scaled}".strip(),
        command=shlex.join([*run.request.command, "--only", own.figure.name]))


def describe(run: Run, folder: Folder, warnings: list[str]) -> None:
    """Writes run.json, with the warnings that came with the folder's rows so far, and these."""
    earlier = manifest.read(folder.path).warnings if folder.rows else []
    kept = [each for each in earlier + warnings if not rounds.is_about_budget(each)]
    ids, experiment = run.due_ids(folder.rows), run.experiment
    manifest.write(folder.path, manifest.Manifest(
        title=experiment.title, description=experiment.description, paper=experiment.paper,
        scale=run.request.scale, machine=run.site.details, skipped=run.plan.skipped,
        warnings=list(dict.fromkeys(kept + run.decide(folder.rows).unmet)),
        experiment=experiment.text, thresholds=run.plan.catalogue.thresholds, added=run.added,
        against=run.request.against, display_names=run.plan.catalogue.display_names,
        figures=[_figure(run, own, original, ids[own.figure.name])
                 for own, original in zip(experiment.sweeps, experiment.at_paper_scale)],
        claims=[_within(claim, {each for name in claim.figures for each in ids[name]})
                for claim in run.claims]))


def remaining(run: Run, folder: Folder) -> list[Trial]:
    """Says what the folder has already, and returns the trials that it lacks."""
    for note in folder.notes:
        say(f"warning: {note}")
    todo = run.missing(folder.rows)
    due = len(run.due(folder.rows))
    if saved := due - len(todo):
        say(f"{folder.file} already has {saved:,} of the {counted(due, 'trial')}, from identical drivers")
    return todo


def conclude(run: Run, folder: Folder) -> int:
    """Says how the trials ended, and returns the exit status.

    It counts the failures of earlier runs too, so that running again does not make one go away.
    """
    for warning in dict.fromkeys(run.decide(folder.rows).unmet):
        say(warning)
    chosen = {trial.id for trial in run.due(folder.rows)}
    rows = [row for row in folder.rows if row["trial_id"] in chosen]
    statuses = Counter(row["status"] for row in rows).most_common()
    say(f"{counted(len(rows), 'trial')}: " + ", ".join(f"{count:,} {name}" for name, count in statuses))
    return int(any(map(columns.is_failure, rows)) or len(rows) < len(chosen))
