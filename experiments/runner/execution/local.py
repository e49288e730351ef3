"""Runs the trials of one or more experiments on this machine."""

import contextlib

from ...formats.columns import Row
from ...formats.text import counted, say
from ..planning.planned_run import Run
from ..storage import destination, sources, summary
from ..storage.folder import Folder
from . import preview, sweep


def _prepare(run: Run, locks: contextlib.ExitStack) -> tuple[Folder, Row]:
    """Builds the drivers. Returns the run's folder, and what its rows will say of the build."""
    folder = locks.enter_context(contextlib.closing(destination.open_and_build(run)))
    return folder, sources.keep(run, folder) if summary.remaining(run, folder) else {}


def _job(run: Run, folder: Folder, provenance: Row) -> sweep.Job:
    trials = run.missing(folder.rows)
    say(f"Running {counted(len(trials), 'trial')}, {preview.time_needed(trials)}, into {folder.file}")
    return sweep.Job(trials, folder, run.project, destination.binary_ids(run, folder), provenance)


def measure(runs: list[Run], locks: contextlib.ExitStack) -> list[Folder]:
    """Returns the folder of each run, which `locks` holds."""
    prepared = [(run, *_prepare(run, locks)) for run in runs]
    folders = [folder for _, folder, _ in prepared]
    will_measure = any(run.missing(folder.rows) and not run.request.simulation for run, folder, _ in prepared)
    busy = sweep.warn_if_busy() if will_measure else []
    for run, folder, _ in prepared:
        summary.describe(run, folder, busy if run.missing(folder.rows) else [])
    # An experiment with `precision` asks for further rounds once it has seen the earlier ones.
    while jobs := {run: _job(run, folder, provenance)
                   for run, folder, provenance in prepared if run.missing(folder.rows)}:
        try:
            sweep.run(list(jobs.values()))
        except (OSError, KeyboardInterrupt):
            saved = sum(len(folder.rows) for folder in folders)
            say(f"Stopped with {counted(saved, 'row')} saved. The same command resumes.")
            raise
        for run, job in jobs.items():
            summary.describe(run, job.folder, job.warnings)
    return folders
