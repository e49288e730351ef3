"""Runs an experiment's trials on a Slurm cluster. What the nodes do is in node.py.

One job builds on a node and describes it. The trials are planned for that node, and an array of jobs runs
them on nodes like it, each job into a folder of its own. This process merges those into the results.
"""

import contextlib
import math
import shutil
from collections.abc import Collection
from pathlib import Path

from ...formats import results, timeline
from ...formats.text import InputError, counted, say
from ..drivers.project import Project
from ..execution import preview
from ..machine import Site
from ..planning.plan import Trial, grouped
from ..planning.planned_run import Run
from ..storage import destination, sources, summary
from ..storage.folder import Folder, MismatchError, lock
from . import sbatch
from .cluster import Cluster, require_slurm
from .exchange import Exchange

_SECONDS_PER_SHARD = 3600
_MOST_NODES_TRIED = 8
_SHARING = "warning: with --oversubscribe, jobs of others may have run on the nodes during the trials"


def split(trials: list[Trial], count: int) -> list[list[Trial]]:
    """Up to `count` shards of like length. A block stays on one node, as does a panel if there are enough."""
    points = grouped(trials, lambda trial: trial.panel if trial.slice_ms else trial.block)
    if len(points) < count:
        points = grouped(trials, lambda trial: trial.block)
    loads = [0.0] * min(count, len(points))
    shard_of: dict[str, int] = {}
    for point in sorted(points.values(), key=preview.seconds_needed, reverse=True):
        lightest = loads.index(min(loads))
        loads[lightest] += preview.seconds_needed(point)
        shard_of |= {trial.id: lightest for trial in point}
    return [[trial for trial in trials if shard_of[trial.id] == index] for index in range(len(loads))]


def _build(cluster: Cluster, exchange: Exchange, run: Run, triples: Collection[str]) -> Site:
    exchange.ask_for_build(triples, symbols=any(trial.has("perf") for trial in run.trials))
    try:
        while cluster.run("build") and len(exchange.unlike()) < _MOST_NODES_TRIED:
            pass
    except InputError as error:
        if not exchange.unlike():
            raise
        say(f"warning: {error}")  # As when no node is left.
    if site := exchange.built():
        return site
    if reasons := [f"{node} has {reason}" for node, reason in exchange.unlike().items()]:
        raise InputError(f"found no node like that which made the rows in {run.request.out}: "
                         f"{'; '.join(reasons)}. Name one with --sbatch=--nodelist=NODE, or give --out "
                         "another folder")
    raise InputError(f"the job that builds did not finish; see {exchange.path / 'build.log'} and "
                     f"{cluster.log}")


def _merge_shard(run: Run, folder: Folder, shard: Path) -> None:
    file = shard / results.FILE_NAME
    if not file.exists():
        return
    saved = {row["trial_id"] for row in folder.rows}
    for row in results.read(file).rows:
        if row["trial_id"] not in run.plan.trials:
            raise InputError(f"{file} holds trials that this experiment does not have; move it away")
        if (trace := timeline.path_of(shard, row["trial_id"])).exists():
            (folder.path / timeline.FOLDER).mkdir(exist_ok=True)
            trace.replace(timeline.path_of(folder.path, row["trial_id"]))
        if row["trial_id"] not in saved:
            folder.add(row)


def _merge(run: Run, folder: Folder, exchange: Exchange, warnings: list[str]) -> None:
    for shard in exchange.shards():
        with lock(shard):  # This fails if the shard's job is still running after all.
            try:
                _merge_shard(run, folder, shard)
            except MismatchError as error:  # The node changed under its job.
                aside = exchange.path / f"set-aside-{len(list(exchange.path.glob('set-aside-*')))}.csv"
                shutil.copy(shard / results.FILE_NAME, aside)
                say(f"warning: the rows in {aside} have {error.what}, so their trials will run again")
        warnings = warnings + exchange.warnings(shard)
    summary.describe(run, folder, warnings)
    for shard in exchange.shards():
        shutil.rmtree(shard)


def _prepare(local: Run, project: Project, cluster: Cluster, exchange: Exchange,
             locks: contextlib.ExitStack) -> tuple[Run, Folder]:
    """Merges what earlier jobs have left, and builds unless nothing remains to be run."""
    request = local.request
    run, triples = local, {trial.triple for trial in local.trials}
    cluster.wait()
    exchange.remove("*.unlike")  # They may have been updated since.
    if exchange.first_node():
        run = Run(request, project, exchange.site())
        with contextlib.ExitStack() as held:
            folder = held.enter_context(destination.open_at(run, request.out))
            _merge(run, folder, exchange, [])
            if not run.missing(folder.rows):
                locks.push(held.pop_all())
                return run, folder
            triples = destination.triples(run, folder)
            if not folder.rows:  # Any kind of node will do again.
                exchange.remove("node.json")
    run = Run(request, project, _build(cluster, exchange, run, triples))
    folder = locks.enter_context(destination.open_at(run, request.out))
    folder.require_allocators(run.site.allocators)
    destination.binary_ids(run, folder)
    exchange.adopt_build()
    _merge(run, folder, exchange, [])
    return run, folder


def measure(local: Run, project: Project, sbatch_options: list[str], shards: int | None,
            locks: contextlib.ExitStack) -> tuple[Run, Folder]:
    """The run as planned for the nodes, and its folder, which `locks` holds."""
    options = sbatch.Options(sbatch_options)
    require_slurm()
    exchange = Exchange((local.request.out / "slurm").resolve())
    locks.enter_context(lock(exchange.path))
    cluster = Cluster(exchange, project.root, options)
    run, folder = _prepare(local, project, cluster, exchange, locks)
    todo = summary.remaining(run, folder)
    provenance = sources.keep(run, folder) if todo else {}
    while todo:
        wanted = shards or math.ceil(preview.seconds_needed(todo) / _SECONDS_PER_SHARD)
        if wanted > 1 and wanted > (most := max(cluster.largest_array(), 1)):
            say(f"This cluster allows only {counted(wanted := most, 'job')} in an array")
        parts = split(todo, wanted)
        exchange.ask_for_trials(parts, destination.binary_ids(run, folder), provenance)
        say(f"Submitting {counted(len(todo), 'trial')}, {preview.time_needed(todo)} in all, "
            f"as {counted(len(parts), 'job')}")
        declined = cluster.run("trials", len(parts))
        _merge(run, folder, exchange, [_SHARING] if options.accepts_sharing else [])
        asked, todo = {trial.id for trial in todo}, run.missing(folder.rows)
        if (lost := sum(trial.id in asked for trial in todo)) and not declined:
            say(f"{counted(lost, 'trial')} did not run, as a job was cancelled, timed out or failed; see "
                f"{cluster.log}. The same command resumes.")
            break
    return run, folder
