"""Runs an experiment's trials on this machine."""

import contextlib

from ..formats.text import counted, say
from . import account, destination, preview, sources, sweep
from .folder import Folder
from .run import Run


def measure(run: Run, locks: contextlib.ExitStack) -> Folder:
    """The run's folder, which `locks` holds."""
    folder = locks.enter_context(contextlib.closing(destination.open_and_build(run)))
    todo = account.remaining(run, folder)
    provenance = sources.keep(run, folder) if todo else {}
    warnings = sweep.warn_if_busy() if todo and not run.request.simulation else []
    account.describe(run, folder, warnings)
    while todo:
        say(f"Running {counted(len(todo), 'trial')}, {preview.time_needed(todo)}, into {folder.file}")
        try:
            warnings = sweep.run(todo, folder, run.project, destination.binary_ids(run, folder), provenance)
        except (OSError, KeyboardInterrupt):
            say(f"Stopped with {counted(len(folder.rows), 'row')} saved. The same command resumes.")
            raise
        account.describe(run, folder, warnings)
        todo = run.missing(folder.rows)
    return folder
