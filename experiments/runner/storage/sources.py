"""Keeps, beside the results, the sources of the drivers that the commit in their rows does not have."""

from pathlib import Path

from ...formats.columns import Row
from ...formats.settings import REVISION
from ...formats.text import replace_file
from ..config import options
from ..drivers import commit
from ..planning.planned_run import Run
from .folder import Folder

FOLDER = "sources"

_DIRTY = "-dirty"


def _chosen_headers(run: Run) -> set[Path]:
    """Those of the structures, schemes and allocators, with what they include."""
    trials = [trial.settings for trial in run.trials if REVISION not in trial.settings]
    headers = run.project.headers()
    names = [{each[key] for each in trials} & set(headers[key]) for key in options.TRIPLE]
    return set(run.project.includes(*names)) if all(names) else set()


def keep(run: Run, folder: Folder) -> Row:
    """Returns what the rows say of the build. Where nothing can tell, it keeps all but the shared sources."""
    root, chosen = run.project.root, _chosen_headers(run)
    shared = {path.relative_to(root) for name in ("common", "microbench")
              for path in (root / name).rglob("[!.]*.[ch]pp")}
    differing = commit.files_not_in(root, sorted(chosen | shared))
    kept = chosen - shared if differing is None else differing
    for file in kept:
        copy = folder.path.joinpath(FOLDER, *(part for part in file.parts if part not in ("/", "..")))
        copy.parent.mkdir(parents=True, exist_ok=True)
        replace_file(copy, (root / file).read_bytes())
    noted = run.provenance["commit"]
    return run.provenance | ({"commit": noted.removesuffix(_DIRTY) + _DIRTY} if noted and differing else {})
