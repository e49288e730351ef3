"""The command line of experiments/run.sh, and the order of its steps."""

import argparse
import contextlib
import dataclasses
import itertools
import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..formats import columns, manifest
from ..formats.columns import Row
from ..formats.text import InputError, counted, say, snake_case, unknown
from . import experiment, machine, plan, preview, sweep
from .folder import Folder, MismatchError, saved_rows
from .options import Vocabulary
from .project import Project


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="experiments/run.sh", allow_abbrev=False,
        description="Builds what an experiment needs, runs its trials, and draws them. "
                    "Run again, it goes on where it stopped.")
    parser.add_argument("experiment", metavar="NAME-or-FILE", help="a TOML file, or a name in experiments/")
    parser.add_argument("--scale", choices=experiment.SCALES, default=experiment.DEFAULT_SCALE,
                        type=snake_case, help="which of the file's overrides apply (default: %(default)s)")
    parser.add_argument("--out", metavar="DIR", type=Path, help="where results go (default: results/NAME)")
    parser.add_argument("--only", metavar="FIGURE", action="append", default=[],
                        help="run only this figure's trials; may be repeated")
    parser.add_argument("--dry-run", action="store_true",
                        help="print the trials, and the time and memory they need; run nothing")
    return parser


def _experiment_file(name: str, root: Path) -> Path:
    shipped = {path.stem: path for path in (root / "experiments").glob("*.toml")}
    path = Path(name)
    if not path.is_file() and snake_case(name) in shipped:
        return shipped[snake_case(name)]
    if path.exists() or path.suffix or "/" in name:
        return path
    raise unknown("experiment", name, shipped)


class _Run:
    def __init__(self, arguments: argparse.Namespace, root: Path) -> None:
        self.arguments = arguments
        self.project = Project(root)
        self.file = _experiment_file(arguments.experiment, root)
        self.experiment = experiment.load(self.file, arguments.scale,
                                          Vocabulary(self.project.headers(), machine.cpus()))
        figures = [each.figure.name for each in self.experiment.sweeps]
        only = [snake_case(name) for names in arguments.only for name in names.split(",")]
        if strange := [name for name in only if name not in figures]:
            raise unknown("figure", strange[0], figures)
        self.plan = plan.make(self.experiment, self.project)
        for line in manifest.skipped_lines(self.plan.skipped):
            say(f"Skipping {line}")
        self.trials = self.plan.in_order(only or figures)
        if not self.trials:
            raise InputError(f"{self.file}: nothing to run, as everything is skipped")
        self.provenance = machine.cells() | self.project.toolchain() | {"commit": self.project.commit()}

    def missing(self, rows: list[Row]) -> list[plan.Trial]:
        saved = {row["trial_id"] for row in rows}
        return [trial for trial in self.trials if trial.id not in saved]

    def folders(self) -> Iterator[Path]:
        """Where the results may go. Without --out, other code or settings get the next free number."""
        if self.arguments.out:
            yield self.arguments.out
            return
        scale = self.arguments.scale
        name = self.file.stem + ("" if scale == experiment.DEFAULT_SCALE else f"-{scale}")
        yield Path("results", name)
        yield from (Path("results", f"{name}-{number}") for number in itertools.count(2))

    @contextlib.contextmanager
    def trying(self, path: Path) -> Iterator[None]:
        """Passes over a folder that holds other results, unless the user chose it."""
        try:
            yield
        except MismatchError:
            if self.arguments.out:
                raise
            say(f"Leaving {path} as it is: it holds results of other code or settings")

    def preview(self) -> None:
        for path in self.folders():
            with self.trying(path):
                todo = self.missing(saved_rows(path, self.plan, self.provenance).rows)
                return preview.show(todo, len(self.trials) - len(todo), self.plan.catalogue)

    def open_and_build(self) -> tuple[Folder, dict[str, str]]:
        """The locked folder, and the id of each binary."""
        folders = self.folders()
        while path := next(folders):
            with self.trying(path), contextlib.ExitStack() as undo:
                folder = undo.enter_context(contextlib.closing(Folder(path, self.plan, self.provenance)))
                triples = {trial.triple for trial in self.trials} | folder.triples()
                say(f"Building what is out of date among {counted(len(triples), 'driver')}")
                self.project.build(triples, machine.build_jobs())
                binary_ids = {triple: self.project.binary_id(triple) for triple in triples}
                folder.require_binaries(binary_ids)
                undo.pop_all()
                break
        return folder, binary_ids

    def manifest(self, warnings: list[str]) -> manifest.Manifest:
        command = ["experiments/run.sh", self.arguments.experiment, "--scale", self.arguments.scale]
        figures = [dataclasses.replace(each.figure, trial_ids=self.plan.figures[each.figure.name],
                                       command=shlex.join([*command, "--only", each.figure.name]))
                   for each in self.experiment.sweeps]
        return manifest.Manifest(
            title=self.experiment.title, description=self.experiment.description, scale=self.arguments.scale,
            machine=machine.details(), warnings=list(dict.fromkeys(warnings)), skipped=self.plan.skipped,
            experiment=self.experiment.text, figures=figures)

    def measure(self, folder: Folder, binary_ids: dict[str, str]) -> None:
        for note in folder.notes:
            say(f"warning: {note}")
        todo = self.missing(folder.rows)
        warnings = manifest.read(folder.path).warnings if folder.rows else []
        if todo and (busy := machine.busy_cpus()) > 0.5:
            warnings.append(f"warning: other programs kept {busy:.1f} CPUs busy when the trials began")
            say(warnings[-1])
        manifest.write(folder.path, self.manifest(warnings))
        if saved := len(self.trials) - len(todo):
            say(f"{folder.file} already has {saved:,} of the {counted(len(self.trials), 'trial')}")
        if todo:
            say(f"Running {counted(len(todo), 'trial')}, {preview.time_needed(todo)}, into {folder.file}")
            try:
                warnings += sweep.run(todo, folder, self.project, binary_ids, self.provenance)
            except (OSError, KeyboardInterrupt):
                say(f"Stopped with {counted(len(folder.rows), 'row')} saved. The same command resumes.")
                raise
            manifest.write(folder.path, self.manifest(warnings))

    def verdict(self, folder: Folder) -> int:
        """Counts the failures of earlier runs too: running again must not make one go away."""
        chosen = {trial.id for trial in self.trials}
        rows = [row for row in folder.rows if row["trial_id"] in chosen]
        statuses = Counter(row["status"] for row in rows).most_common()
        say(f"{counted(len(rows), 'trial')}: " + ", ".join(f"{count:,} {name}" for name, count in statuses))
        return int(any(map(columns.is_failure, rows)))


def _draw(folder: Folder) -> None:
    from plots.command import draw  # Only now: matplotlib is slow to load, and may start threads.
    draw(folder.file, folder.path)


def main(argv: list[str], root: Path) -> int:
    arguments = _parser().parse_args(argv)
    run = _Run(arguments, root)
    if arguments.dry_run:
        run.preview()
        return 0
    folder, binary_ids = run.open_and_build()
    with contextlib.closing(folder):
        run.measure(folder, binary_ids)
        status = run.verdict(folder)
        _draw(folder)
    return status
