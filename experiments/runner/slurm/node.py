"""What a Slurm job does on its node."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Collection, Mapping
from pathlib import Path

from ...formats import columns
from ...formats.columns import Row
from ...formats.text import InputError, exit_status
from .. import machine
from ..drivers.project import Project
from ..execution import sweep
from ..execution.single_trial import allocator_state
from ..planning.plan import Trial
from ..storage.folder import Folder
from .exchange import Exchange


def _name() -> str:
    return os.environ["SLURMD_NODENAME"]


def _require_wanted(exchange: Exchange, ticket: str) -> None:
    if not (exchange.path / ticket).exists():
        raise InputError("Slurm accepted this job after the runner had given it up, so it runs nothing")
    partition = os.environ.get("SLURM_JOB_PARTITION", "")
    if policy := exchange.read(ticket)["shared"].get(partition):
        exchange.write("refusal.json", reason := (
            f"the partition {partition} has OverSubscribe={policy}, so other jobs can share a node despite "
            "--exclusive. Choose another; or, if nobody else uses it, add --sbatch=--oversubscribe"))
        raise InputError(reason)


def _require_like(exchange: Exchange, first: Row, own: Row, names: Collection[str]) -> None:
    for name in names:
        if own.get(name) != first.get(name):
            reason = f"another {name} ({first.get(name)!r}, now {own.get(name)!r})"
            exchange.decline(_name(), reason)
            raise InputError(f"{_name()} has {reason}, so it runs nothing")


def _require_like_machine(exchange: Exchange) -> None:
    own = machine.cells()
    _require_like(exchange, exchange.site().cells, own, [name for name in columns.PLATFORM if name in own])


def _require_like_allocators(exchange: Exchange, own: Mapping[str, Row], names: Collection[str]) -> None:
    for allocator, first in exchange.site().allocators.items():
        if allocator in own:
            _require_like(exchange, first, own[allocator], names)


def _allocators(project: Project, triples: Collection[str]) -> dict[str, Row]:
    """The state of each allocator. One whose drivers all fail is left out, and their trials say why."""
    found: dict[str, Row] = {}
    for triple in sorted(triples):
        allocator = triple.split(".")[2]
        if allocator not in found and (state := allocator_state(project.binary(triple))):
            found[allocator] = state
    return found


def _build(root: Path, exchange: Exchange) -> None:
    if exchange.first_node():
        _require_like_machine(exchange)
    # -march=native means something else on each kind of CPU, so each has a build folder.
    model = hashlib.sha256(machine.cpu_model().encode()).hexdigest()[:8]
    project, asked = Project(root, f"{Project(root).build_folder}/node-{model}"), exchange.read("build.json")
    project.build(asked["triples"], machine.build_jobs())
    if asked["symbols"]:
        project.libraries_with_symbols()
    allocators = _allocators(project, asked["triples"])
    if exchange.first_node():  # Other options are the user's doing, and the same on every node.
        _require_like_allocators(exchange, allocators, ("allocator_version", "thp"))
    exchange.report_build(_name(), machine.Site(machine.cells() | project.toolchain(), machine.details(),
                                                project.build_folder, allocators))


def _trials(root: Path, exchange: Exchange) -> None:
    _require_like_machine(exchange)
    index, asked = int(os.environ.get("SLURM_ARRAY_TASK_ID", 0)), exchange.read("trials.json")
    trials = {trial.id: trial for trial in (Trial(**each) for each in asked["shards"][index])}
    project = Project(root, exchange.site().build_folder)
    # With the drivers of all shards, one that prints nothing means that this node lacks a library.
    found = _allocators(project, asked["binary_ids"])
    own = {name: found.get(name, {}) for name in exchange.site().allocators}
    _require_like_allocators(exchange, own, columns.ALLOCATOR_STATE)
    provenance = asked["provenance"] | machine.cells()
    with contextlib.closing(Folder(exchange.path / f"shard-{index}", trials, provenance)) as folder:
        for row in folder.rows:  # Slurm may have requeued this job.
            trials.pop(row["trial_id"], None)
        job = sweep.Job(list(trials.values()), folder, project, asked["binary_ids"], provenance,
                        sweep.warn_if_busy())
        sweep.run([job])
        exchange.write(f"shard-{index}/warnings.json", job.warnings)


def _main(root: str, folder: str, step: str, ticket: str) -> int:
    exchange = Exchange(Path(folder))
    _require_wanted(exchange, ticket)
    {"build": _build, "trials": _trials}[step](Path(root), exchange)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _main(*sys.argv[1:])))
