"""The command line of experiments/run.sh, and the order of its steps."""

import argparse
import contextlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ..formats import values
from ..formats.columns import SIMULATED_INFIX
from ..formats.notation import share_of
from ..formats.settings import CURRENT
from ..formats.text import InputError, say, snake_case, unknown
from . import machine
from .config import experiment
from .drivers.project import Project
from .drivers.revisions import History
from .execution import explain, local, preview
from .planning import simulation
from .planning.planned_run import Request, Run
from .slurm import submit
from .storage import summary

_PLOT = Path(__file__).resolve().parents[2] / "plots/plot.sh"


def _parser(program: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=" ".join(program), allow_abbrev=False,
        description="Builds what an experiment needs, runs its trials, and draws them. "
                    "Run again, it goes on where it stopped.")
    parser.add_argument("experiments", metavar="NAME-or-FILE", nargs="+",
                        help="a TOML file, or a name in experiments/; several share one report")
    parser.add_argument("--scale", choices=experiment.SCALES, default=experiment.DEFAULT_SCALE,
                        type=snake_case, help="which of the file's overrides apply (default: %(default)s)")
    parser.add_argument("--out", metavar="DIR", type=Path, help="where results go (default: results/NAME)")
    parser.add_argument("--only", metavar="FIGURE", action="append", default=[],
                        help="run only this figure's trials; may be repeated")
    parser.add_argument("--with", metavar="SCHEME", action="append", default=[], dest="added",
                        help="add this scheme to every figure; may be repeated")
    parser.add_argument("--against", metavar="REV",
                        help="run the drivers of this git revision too, and say what has changed since")
    parser.add_argument("--fail-if-worse", metavar="PERCENT",
                        help="with --against: exit with 1 if a loss of more than this is shown, such as 2%%")
    parser.add_argument("--explain", action="store_true",
                        help="also profile each trial, and say where each scheme's time goes")
    parser.add_argument("--dry-run", action="store_true",
                        help="print the trials, and the time and memory they need; run nothing")
    parser.add_argument("--simulate", metavar="SxC",
                        help="predict the results on S sockets of C cores, instead of measuring them")
    parser.add_argument("--slurm", action="store_true", help="run the trials as a job array, and wait for it")
    parser.add_argument("--shards", metavar="N", help="jobs in that array (default: one for each hour)")
    parser.add_argument("--sbatch", metavar="OPTION", action="append", default=[],
                        help="pass this on, as in --sbatch=--time=2:00:00; may be repeated")
    return parser


def _experiment_file(name: str, root: Path) -> Path:
    shipped = {path.stem: path for path in (root / "experiments").glob("*.toml")}
    path = Path(name)
    if not path.is_file() and snake_case(name) in shipped:
        return shipped[snake_case(name)]
    if path.exists() or path.suffix or "/" in name:
        return path
    raise unknown("experiment", name, shipped)


def _split(lists: list[str]) -> list[str]:
    return [name for names in lists for name in names.split(",")]


def _revision(arguments: argparse.Namespace, history: History) -> str:
    """The name of the revision that --against gives, or empty without that option."""
    if arguments.against is None:
        if arguments.fail_if_worse is not None:
            raise InputError("--fail-if-worse needs --against")
        return ""
    if arguments.fail_if_worse is not None:
        share_of("--fail-if-worse", arguments.fail_if_worse)
    if (name := history.resolve(arguments.against)) == CURRENT:
        raise InputError("--against takes a git revision, such as HEAD")
    return name


def _requests(arguments: argparse.Namespace, root: Path, revision: str,
              program: Sequence[str]) -> tuple[list[Request], Path]:
    """A request for each experiment, and the folder that holds all their results."""
    files = [_experiment_file(name, root) for name in arguments.experiments]
    names = [file.stem for file in files]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two of the experiments are named {name!r}, and would share a folder")
    suffix = "" if arguments.scale == experiment.DEFAULT_SCALE else f"-{arguments.scale}"
    simulated = None if arguments.simulate is None else simulation.parse(arguments.simulate, arguments.scale)
    suffix += SIMULATED_INFIX + simulated.name if simulated else ""
    suffix += f"-against-{revision.removeprefix('g')}" if revision else ""
    out = arguments.out or Path("results", ("all" if files[1:] else names[0]) + suffix)
    added = _split(arguments.added)
    return [Request(file, arguments.scale, list(map(snake_case, _split(arguments.only))), added,
                    out / file.stem if files[1:] else out, bool(arguments.out),
                    [*program, typed, "--scale", arguments.scale,
                     *(word for name in added for word in ("--with", name)),
                     *(["--simulate", simulated.name] if simulated else []),
                     *(["--against", revision.removeprefix("g")] if revision else [])], simulated, revision)
            for typed, file in zip(arguments.experiments, files)], out


def _plan(requests: list[Request], project: Project, elsewhere: bool) -> list[Run]:
    """Plans all experiments before any of them runs, so that a mistake in the last shows at once."""
    simulated = requests[0].simulation
    runs = [Run(request, project, simulated.site() if simulated else machine.here()) for request in requests]
    figures = [name for run in runs for name in run.plan.figures]
    for name in requests[0].only:
        if name not in figures:
            raise unknown("figure", name, figures)
    runs = [run for run in runs if run.figures]
    for run in runs:
        run.announce()
        run.validate(elsewhere or bool(simulated))
    return runs


def _draw(folders: list[Path], out: Path | None, fail_if_worse: str | None) -> int:
    """Runs plot.sh. The plots import this package, so it must not import them."""
    flags = [f"--{name}={value}" for name, value in (("together", out), ("fail-if-worse", fail_if_worse))
             if value is not None]
    sys.stdout.flush()
    status = subprocess.run([_PLOT, *flags, "--", *folders],
                            env=os.environ | {"PYTHON": sys.executable}).returncode
    if status < 0:
        say(f"error: signal {-status} ended the drawing; the results are saved")
    return status if status >= 0 else 1


def main(argv: list[str], root: Path, program: Sequence[str] = ("experiments/run.sh",),
         history: History | None = None) -> int:
    """`history` is where --against finds its revision: by default, in the repository at `root`."""
    arguments = _parser(program).parse_intermixed_args(argv)
    if (arguments.shards or arguments.sbatch) and not arguments.slurm:
        raise InputError("--shards and --sbatch need --slurm")
    if arguments.slurm and arguments.simulate is not None:
        raise InputError("--simulate runs on this machine, so it cannot go with --slurm")
    if arguments.explain and (arguments.slurm or arguments.simulate is not None):
        raise InputError("--explain profiles real drivers on this machine, so it cannot go with --slurm or "
                         "--simulate; on a cluster, run it inside an allocation")
    shards = int(values.count(1, 1000)(arguments.shards)) if arguments.shards else None
    project = Project(root, history=history)
    requests, out = _requests(arguments, root, _revision(arguments, project.history), program)
    runs = _plan(requests, project, arguments.slurm)
    if arguments.dry_run:
        todo = [trial for run in runs for trial in preview.show(run)]
        if runs[1:]:
            print(f"In all: {len(todo):,} trials, {preview.time_needed(todo)}")
        if arguments.explain:
            explain.show_cost(runs)
        return 0
    status = 0
    # Built first, so that a missing library shows before the trials and not after them.
    symbolizers = {run: explain.build(run) for run in runs if arguments.explain}
    with contextlib.ExitStack() as locks:
        if arguments.slurm:
            measured = [submit.measure(run, project, arguments.sbatch, shards, locks) for run in runs]
        else:
            measured = list(zip(runs, local.measure(runs, locks)))
        for run, folder in measured:
            if runs[1:]:
                say(f"== {run.experiment.title}")
            status |= summary.conclude(run, folder)
            if run in symbolizers:
                status |= explain.profile(run, folder, symbolizers[run])
        if paths := [folder.path for _, folder in measured if folder.rows]:
            status = _draw(paths, out if requests[1:] else None, arguments.fail_if_worse) or status
    return status
