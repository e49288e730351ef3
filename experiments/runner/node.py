"""What a Slurm job does on its node, and the files through which it and the submitting process talk."""

import contextlib
import dataclasses
import hashlib
import json
import os
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..formats import columns
from ..formats.columns import Row
from ..formats.text import InputError, exit_status, replace_file
from . import machine, sweep
from .folder import Folder
from .plan import Trial
from .project import Project


class Exchange:
    """The folder slurm/ among the results. Its files are no stable format."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write(self, name: str, value: object) -> None:
        replace_file(self.path / name, json.dumps(value).encode())

    def read(self, name: str) -> Any:
        return json.loads((self.path / name).read_text()) if (self.path / name).exists() else None

    def first_node(self) -> str:
        """Empty until something has been built."""
        return str((self.read("node.json") or {}).get("name", ""))

    def site(self) -> machine.Site:
        return machine.Site(**self.read("node.json")["site"])

    def unlike(self) -> set[str]:
        return {path.stem for path in self.path.glob("*.unlike")}

    def ask_for_build(self, triples: Collection[str]) -> None:
        self.write("build.json", sorted(triples))

    def build_is_pending(self) -> bool:
        return (self.path / "build.json").exists()

    def ask_for_trials(self, shards: list[list[Trial]], binary_ids: Mapping[str, str],
                       provenance: Row) -> None:
        self.write("trials.json", {"shards": [list(map(dataclasses.asdict, each)) for each in shards],
                                   "binary_ids": binary_ids, "provenance": provenance})

    def shards(self) -> list[Path]:
        return sorted(self.path.glob("shard-*"))

    def warnings(self, shard: Path) -> list[str]:
        return list(self.read(f"{shard.name}/warnings.json") or [])


def _name() -> str:
    return os.environ["SLURMD_NODENAME"]


def _require_like_the_first(exchange: Exchange) -> None:
    first, own = exchange.site().cells, machine.cells()
    for column in (column for column in columns.PLATFORM if column in own and own[column] != first[column]):
        (exchange.path / f"{_name()}.unlike").touch()
        raise InputError(f"{_name()} has another {column} than {exchange.first_node()}, so it runs nothing")


def _build(root: Path, exchange: Exchange) -> None:
    if exchange.first_node():
        _require_like_the_first(exchange)
    # -march=native means something else on each kind of CPU, so each has a build folder.
    model = hashlib.sha256(machine.cells()["cpu_model"].encode()).hexdigest()[:8]
    project = Project(root, f"{Project(root).build_folder}/node-{model}")
    project.build(exchange.read("build.json"), machine.build_jobs())
    if not exchange.first_node():
        site = machine.Site(machine.cells() | project.toolchain(), machine.details(), project.build_folder)
        exchange.write("node.json", {"name": _name(), "site": dataclasses.asdict(site)})
    (exchange.path / "build.json").unlink()


def _trials(root: Path, exchange: Exchange) -> None:
    _require_like_the_first(exchange)
    index, asked = int(os.environ["SLURM_ARRAY_TASK_ID"]), exchange.read("trials.json")
    trials = {trial.id: trial for trial in (Trial(**each) for each in asked["shards"][index])}
    provenance = asked["provenance"] | machine.cells()
    with contextlib.closing(Folder(exchange.path / f"shard-{index}", trials, provenance)) as folder:
        for row in folder.rows:  # Slurm may have requeued this job.
            trials.pop(row["trial_id"], None)
        warnings = sweep.warn_if_busy()
        warnings += sweep.run(list(trials.values()), folder, Project(root, exchange.site().build_folder),
                              asked["binary_ids"], provenance)
        exchange.write(f"shard-{index}/warnings.json", warnings)


def _main(root: str, exchange: str, step: str) -> int:
    {"build": _build, "trials": _trials}[step](Path(root), Exchange(Path(exchange)))
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _main(*sys.argv[1:])))
