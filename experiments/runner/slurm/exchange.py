"""The files through which the submitting process and the Slurm jobs talk."""

import dataclasses
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ...formats.columns import Row
from ...formats.text import replace_file
from ..machine import Site
from ..planning.plan import Trial


class Exchange:
    """The folder slurm/ among the results. Its files are no stable format."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write(self, name: str, value: object) -> None:
        replace_file(self.path / name, json.dumps(value).encode())

    def read(self, name: str) -> Any:
        return json.loads((self.path / name).read_text()) if (self.path / name).exists() else None

    def remove(self, pattern: str) -> None:
        for path in self.path.glob(pattern):
            path.unlink(missing_ok=True)

    def first_node(self) -> str:
        """The one that the others must be like. Empty until a build has been adopted."""
        return str((self.read("node.json") or {}).get("name", ""))

    def site(self, file: str = "node.json") -> Site:
        return Site(**self.read(file)["site"])

    def ask_for_build(self, triples: Collection[str], symbols: bool) -> None:
        self.remove("built.json")
        self.write("build.json", {"triples": sorted(triples), "symbols": symbols})

    def report_build(self, node: str, site: Site) -> None:
        self.write("built.json", {"name": node, "site": dataclasses.asdict(site)})

    def built(self) -> Site | None:
        return self.site("built.json") if (self.path / "built.json").exists() else None

    def adopt_build(self) -> None:
        (self.path / "built.json").replace(self.path / "node.json")

    def decline(self, node: str, reason: str) -> None:
        """Several jobs of a node may do so at once."""
        (self.path / f"{node}.unlike").write_text(reason)

    def unlike(self) -> dict[str, str]:
        """The nodes that have declined, each with its reason."""
        return {path.stem: path.read_text() for path in sorted(self.path.glob("*.unlike"))}

    def ask_for_trials(self, shards: list[list[Trial]], binary_ids: Mapping[str, str],
                       provenance: Row) -> None:
        self.write("trials.json", {"shards": [list(map(dataclasses.asdict, each)) for each in shards],
                                   "binary_ids": binary_ids, "provenance": provenance})

    def shards(self) -> list[Path]:
        return sorted(self.path.glob("shard-*"))

    def warnings(self, shard: Path) -> list[str]:
        return list(self.read(f"{shard.name}/warnings.json") or [])
