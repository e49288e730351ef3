"""Which folder a run's results go to, and that the drivers are those that made its rows."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from ...formats.columns import Row
from ...formats.text import counted, say
from .. import machine
from ..planning.planned_run import Run
from .folder import Folder, MismatchError, saved_rows


def _candidates(run: Run) -> Iterator[Path]:
    """Without --out, other code or settings get the next free number."""
    first = run.request.out
    yield first
    yield from (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))


@contextlib.contextmanager
def _trying(run: Run, path: Path) -> Iterator[None]:
    """Passes over a folder that holds other results, unless the user chose it."""
    try:
        yield
    except MismatchError:
        if run.request.out_was_chosen:
            raise
        say(f"Leaving {path} as it is: it holds results of other code or settings")


def rows_so_far(run: Run) -> list[Row]:
    """Locks and builds nothing."""
    for path in _candidates(run):
        with _trying(run, path):
            rows = saved_rows(path, run.plan.trials, run.provenance).rows
            break
    return rows


def open_at(run: Run, path: Path) -> contextlib.closing[Folder]:
    return contextlib.closing(Folder(path, run.plan.trials, run.provenance))


def triples(run: Run, folder: Folder) -> set[str]:
    return {trial.triple for trial in run.trials} | folder.triples()


def binary_ids(run: Run, folder: Folder) -> dict[str, str]:
    """Refuses a folder whose rows came from other binaries."""
    ids = {triple: run.project.binary_id(triple) for triple in triples(run, folder)}
    folder.require_binaries(ids)
    return ids


def open_and_build(run: Run) -> Folder:
    """The folder is locked until it is closed."""
    for path in _candidates(run):
        with _trying(run, path), contextlib.ExitStack() as undo:
            folder = undo.enter_context(open_at(run, path))
            say(f"Building what is out of date among {counted(len(triples(run, folder)), 'driver')}")
            run.project.build(triples(run, folder), machine.build_jobs())
            binary_ids(run, folder)
            undo.pop_all()
            break
    return folder
