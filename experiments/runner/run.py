"""One experiment on its way into a results folder."""

import contextlib
import dataclasses
import itertools
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..formats import columns, manifest
from ..formats.columns import Row
from ..formats.text import InputError, counted, say
from . import claims, departures, experiment, machine, plan, preview, sweep
from .folder import Folder, MismatchError, saved_rows
from .options import Vocabulary
from .project import Project


@dataclass(frozen=True)
class Request:
    file: Path
    scale: str
    only: list[str]  # Figures; with none, all.
    added: list[str]  # Further schemes.
    out: Path
    out_was_chosen: bool
    command: list[str]  # What runs all of it again.


class Run:
    def __init__(self, request: Request, project: Project, site: machine.Site) -> None:
        self.request = request
        self.site = site
        self.project = Project(project.root, site.build_folder)
        vocabulary = Vocabulary(project.headers(), site.cpus)
        self.experiment = experiment.load(request.file, request.scale, vocabulary, request.added)
        self.plan = plan.make(self.experiment, project)
        self.claims = claims.resolve(self.experiment.claims, self.plan, vocabulary)
        self.figures = [name for name in self.plan.figures if name in request.only or not request.only]
        self.trials = self.plan.in_order(self.figures)
        # A cluster's node has told its own compiler.
        self.provenance = project.toolchain() | site.cells | {"commit": project.commit()}

    def announce(self) -> None:
        for line in manifest.skipped_lines(self.plan.skipped):
            say(f"Skipping {line}")
        if not self.trials:
            raise InputError(f"{self.request.file}: nothing to run, as everything is skipped")

    def missing(self, rows: list[Row]) -> list[plan.Trial]:
        saved = {row["trial_id"] for row in rows}
        return [trial for trial in self.trials if trial.id not in saved]

    def _folders(self) -> Iterator[Path]:
        """Where the results may go. Without --out, other code or settings get the next free number."""
        first = self.request.out
        yield first
        yield from (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))

    @contextlib.contextmanager
    def _trying(self, path: Path) -> Iterator[None]:
        """Passes over a folder that holds other results, unless the user chose it."""
        try:
            yield
        except MismatchError:
            if self.request.out_was_chosen:
                raise
            say(f"Leaving {path} as it is: it holds results of other code or settings")

    def preview(self) -> list[plan.Trial]:
        """Prints and returns the trials still to run."""
        for path in self._folders():
            with self._trying(path):
                todo = self.missing(saved_rows(path, self.plan.trials, self.provenance).rows)
                break
        preview.show(todo, len(self.trials) - len(todo), self.plan.catalogue)
        return todo

    def open(self, path: Path) -> contextlib.closing[Folder]:
        return contextlib.closing(Folder(path, self.plan.trials, self.provenance))

    def triples(self, folder: Folder) -> set[str]:
        return {trial.triple for trial in self.trials} | folder.triples()

    def binary_ids(self, folder: Folder) -> dict[str, str]:
        """Refuses a folder whose rows came from other binaries."""
        ids = {triple: self.project.binary_id(triple) for triple in self.triples(folder)}
        folder.require_binaries(ids)
        return ids

    def open_and_build(self) -> Folder:
        """The folder is locked until it is closed."""
        for path in self._folders():
            with self._trying(path), contextlib.ExitStack() as undo:
                folder = undo.enter_context(self.open(path))
                say(f"Building what is out of date among {counted(len(self.triples(folder)), 'driver')}")
                self.project.build(self.triples(folder), machine.build_jobs())
                self.binary_ids(folder)
                undo.pop_all()
                break
        return folder

    def _figure(self, own: experiment.Sweep, original: experiment.Sweep) -> manifest.Figure:
        scaled = departures.describe(own, original) if self.experiment.paper else ""
        return dataclasses.replace(
            own.figure, trial_ids=self.plan.figures[own.figure.name],
            differs=f"{own.figure.differs} {scaled}".strip(),
            command=shlex.join([*self.request.command, "--only", own.figure.name]))

    def describe(self, folder: Folder, warnings: list[str]) -> None:
        """Writes run.json, with the warnings that came with the folder's rows so far, and these."""
        earlier = manifest.read(folder.path).warnings if folder.rows else []
        manifest.write(folder.path, manifest.Manifest(
            title=self.experiment.title, description=self.experiment.description, paper=self.experiment.paper,
            scale=self.request.scale, machine=self.site.details, skipped=self.plan.skipped,
            warnings=list(dict.fromkeys(earlier + warnings)), experiment=self.experiment.text,
            figures=list(map(self._figure, self.experiment.sweeps, self.experiment.at_paper_scale)),
            claims=self.claims))

    def remaining(self, folder: Folder) -> list[plan.Trial]:
        """Says what the folder has already."""
        for note in folder.notes:
            say(f"warning: {note}")
        todo = self.missing(folder.rows)
        if saved := len(self.trials) - len(todo):
            say(f"{folder.file} already has {saved:,} of the {counted(len(self.trials), 'trial')}")
        return todo

    def measure(self, folder: Folder) -> None:
        todo = self.remaining(folder)
        warnings = sweep.warn_if_busy() if todo else []
        self.describe(folder, warnings)
        if todo:
            say(f"Running {counted(len(todo), 'trial')}, {preview.time_needed(todo)}, into {folder.file}")
            try:
                warnings = sweep.run(todo, folder, self.project, self.binary_ids(folder), self.provenance)
            except (OSError, KeyboardInterrupt):
                say(f"Stopped with {counted(len(folder.rows), 'row')} saved. The same command resumes.")
                raise
            self.describe(folder, warnings)

    def verdict(self, folder: Folder) -> int:
        """Counts the failures of earlier runs too: running again must not make one go away."""
        chosen = {trial.id for trial in self.trials}
        rows = [row for row in folder.rows if row["trial_id"] in chosen]
        statuses = Counter(row["status"] for row in rows).most_common()
        say(f"{counted(len(rows), 'trial')}: " + ", ".join(f"{count:,} {name}" for name, count in statuses))
        return int(any(map(columns.is_failure, rows)) or len(rows) < len(chosen))
