"""Runs an experiment's trials on a Slurm cluster. What the nodes do is in node.py.

One job builds on a node and describes it. The trials are planned for that node, and an array of jobs runs
them on nodes like it, each job into a folder of its own. This process merges those into the results.
"""

import contextlib
import dataclasses
import math
import shutil
import subprocess
import time
from collections.abc import Collection
from pathlib import Path

from plots.observations import grouped

from ..formats import results, timeline
from ..formats.text import InputError, counted, one_line, replace_file, say
from . import preview
from .folder import Folder, lock
from .node import Exchange
from .plan import Trial
from .project import Project
from .run import Run

_SECONDS_PER_SHARD = 3600
_LONGEST_POLL_SECONDS = 30


def _call(*command: str, tolerated: str = "") -> str:
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              errors="replace")
    except FileNotFoundError as error:
        raise InputError(f"--slurm: there is no {command[0]} here; run this on a login node") from error
    if done.returncode != 0 and not (tolerated and tolerated in done.stderr):
        raise InputError(f"{command[0]} failed: {one_line(done.stderr)}")
    return done.stdout


def split(trials: list[Trial], count: int) -> list[list[Trial]]:
    """Up to `count` shards of like length. Trials that are compared stay together, on one node."""
    points = grouped(trials, lambda trial: trial.block)
    loads = [0.0] * min(count, len(points))
    shard_of: dict[str, int] = {}
    for point in sorted(points.values(), key=preview.seconds_needed, reverse=True):
        lightest = loads.index(min(loads))
        loads[lightest] += preview.seconds_needed(point)
        shard_of |= {trial.id: lightest for trial in point}
    return [[trial for trial in trials if shard_of[trial.id] == index] for index in range(len(loads))]


class _Cluster:
    def __init__(self, exchange: Exchange, root: Path, sbatch_options: list[str]) -> None:
        self._exchange = exchange
        self._root = root
        self._options = sbatch_options
        self._job_file = exchange.path / "job"

    def _unlike_nodes(self) -> set[str]:
        """Those that differ from the first node, by Slurm's account or by their own."""
        first = self._exchange.first_node()
        if not first:
            return set()
        lines = _call("sinfo", "--noheader", "--Node", "--all", "--format=%N %z %f").splitlines()
        kinds = {line.partition(" ")[0]: line.partition(" ")[2] for line in lines}
        listed = {name for name, kind in kinds.items() if kind != kinds.get(first, kind)}
        return listed | self._exchange.unlike()

    def _submit(self, step: str, own: list[str]) -> None:
        script = Path(__file__).with_name("node.sh")
        # Of two --exclude options sbatch keeps the last, so the user's join ours.
        theirs = [each for each in self._options if each.startswith("--exclude=")]
        excluded = [*sorted(self._unlike_nodes()), *(each.partition("=")[2] for each in theirs)]
        answer = _call("sbatch", f"--job-name=smrbench-{step}", "--output=/dev/null", "--mem=0",
                       *(each for each in self._options if each not in theirs),
                       *[f"--exclude={','.join(excluded)}"] * bool(excluded), "--parsable", "--exclusive",
                       "--nodes=1", *own, str(script), str(script.parents[2]), str(self._root),
                       str(self._exchange.path), step)
        replace_file(self._job_file, answer.strip().partition(";")[0].encode())

    def run(self, step: str, *own: str) -> bool:
        """Returns whether a node declined because it is of another kind, so that a new job will avoid it."""
        before = self._exchange.unlike()
        self._submit(step, list(own))
        self.wait()
        return self._exchange.unlike() != before

    def wait(self) -> None:
        """For the latest job, which may be that of an earlier command."""
        if not self._job_file.exists():
            return
        job, pause = self._job_file.read_text(), 0.2
        say(f"Waiting for Slurm job {job}; its messages go to {self._exchange.path}/*.log")
        try:
            while _call("squeue", "--noheader", f"--jobs={job}", "--format=%i",
                        tolerated="Invalid job id").strip():
                time.sleep(pause := min(1.2 * pause, _LONGEST_POLL_SECONDS))
        except (InputError, KeyboardInterrupt):
            say(f"The job goes on. The same command waits for it again, and `scancel {job}` ends it.")
            raise
        self._job_file.unlink()

    def build(self, triples: Collection[str]) -> None:
        self._exchange.ask_for_build(triples)
        while self.run("build"):
            pass
        if self._exchange.build_is_pending():
            raise InputError(f"the job that builds did not finish; see {self._exchange.path / 'build.log'}")


def _merge(run: Run, folder: Folder, exchange: Exchange) -> None:
    warnings = []
    for shard in exchange.shards():
        file = shard / results.FILE_NAME
        saved = {row["trial_id"] for row in folder.rows}
        for row in results.read(file).rows if file.exists() else []:
            if row["trial_id"] not in run.plan.trials:
                raise InputError(f"{file} holds trials that this experiment does not have; move it away")
            if (trace := timeline.path_of(shard, row["trial_id"])).exists():
                (folder.path / timeline.FOLDER).mkdir(exist_ok=True)
                trace.replace(timeline.path_of(folder.path, row["trial_id"]))
            if row["trial_id"] not in saved:
                folder.add(row)
        warnings += exchange.warnings(shard)
    run.describe(folder, warnings)
    for shard in exchange.shards():
        shutil.rmtree(shard)


def measure(local: Run, project: Project, sbatch_options: list[str], shards: int | None,
            locks: contextlib.ExitStack) -> tuple[Run, Folder]:
    """The run as planned for the nodes, and its folder, which `locks` holds."""
    _call("sbatch", "--version")
    request = dataclasses.replace(local.request, out_was_chosen=True)
    exchange = Exchange((request.out / "slurm").resolve())
    locks.enter_context(lock(exchange.path))
    cluster = _Cluster(exchange, project.root, sbatch_options)
    cluster.wait()
    if built := not exchange.first_node():
        cluster.build({trial.triple for trial in local.trials})
    run = Run(request, project, exchange.site())
    folder = locks.enter_context(run.open(request.out))
    _merge(run, folder, exchange)
    todo = run.remaining(folder)
    if todo and not built:
        cluster.build(run.triples(folder))
    while todo:
        parts = split(todo, shards or math.ceil(preview.seconds_needed(todo) / _SECONDS_PER_SHARD))
        exchange.ask_for_trials(parts, run.binary_ids(folder), run.provenance)
        say(f"Submitting {counted(len(todo), 'trial')}, {preview.time_needed(todo)} in all, "
            f"as {counted(len(parts), 'job')}")
        declined = cluster.run("trials", f"--array=0-{len(parts) - 1}")
        _merge(run, folder, exchange)
        asked, todo = {trial.id for trial in todo}, run.missing(folder.rows)
        if (lost := sum(trial.id in asked for trial in todo)) and not declined:
            say(f"{counted(lost, 'trial')} did not run, as a job was cancelled, timed out or failed. "
                "The same command resumes.")
            break
    return run, folder
