"""The user's options for sbatch, and how they join ours."""

import argparse
import os
from collections.abc import Collection
from pathlib import Path
from typing import NoReturn

from ...formats.text import InputError, say

_MEMORY_VARIABLES = ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU")
# The runner decides these, whatever the environment says.
OVERRULED_VARIABLES = ("SBATCH_ARRAY_INX", "SBATCH_WAIT")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"--sbatch: {message}")


def _literally(path: Path) -> str:
    """As a pattern of --output. One backslash anywhere turns off the meaning of %."""
    return str(path).replace("\\", "\\\\") if "\\" in str(path) else str(path).replace("%", "%%")


class Options:
    def __init__(self, words: list[str]) -> None:
        parser = _Parser(add_help=False, allow_abbrev=False)
        parser.add_argument("-a", "--array", default="")
        parser.add_argument("-W", "--wait", action="store_true")
        parser.add_argument("-s", "--oversubscribe", action="store_true")
        parser.add_argument("-x", "--exclude", action="append", default=[])
        parser.add_argument("-M", "--clusters",
                            default=os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", ""))
        parser.add_argument("--export", default="ALL")
        self._known, self._others = parser.parse_known_args(words)
        self.clusters: str = self._known.clusters
        self.accepts_sharing: bool = self._known.oversubscribe
        if self._known.array:
            say("warning: of --array only a limit such as %4 counts; --shards sets the number of jobs")
        if self._known.export.upper().split(",")[0] != "ALL":
            say("warning: with this --export the jobs lack your other variables, such as CXX and MALLOC_CONF")

    def array(self, jobs: int) -> str:
        """Where jobs can share a node, ours run one at a time."""
        limit = "1" if self.accepts_sharing else self._known.array.partition("%")[2]
        return f"--array=0-{jobs - 1}%{limit}" if limit else f"--array=0-{jobs - 1}"

    def words(self, name: str, log: Path, excluded: Collection[str]) -> list[str]:
        """Of two options sbatch keeps the last, so the user's come between our defaults and our needs."""
        chose_memory = (any(word.partition("=")[0] in ("--mem", "--mem-per-cpu", "--mem-per-gpu")
                            for word in self._others) or any(map(os.environ.get, _MEMORY_VARIABLES)))
        words = [f"--job-name={name}", f"--output={_literally(log)}", "--open-mode=append"]
        if not chose_memory:
            words.append("--mem=0")
        words += [*self._others, f"--export={self._known.export}"]
        if self.clusters:
            words.append(f"--clusters={self.clusters}")
        if nodes := ",".join([*sorted(excluded), *self._known.exclude]):
            words.append(f"--exclude={nodes}")
        return [*words, "--parsable", "--exclusive", "--nodes=1"]
