"""Submits one Slurm job at a time, and knows when it has ended, even if sbatch never answered.

Each job has a script and a ticket of its own, both written before it is submitted. The script's name finds
the job in the queue, and a job whose ticket is gone runs nothing.
"""

import os
import re
import secrets
import subprocess
import time
from pathlib import Path

from ...formats.text import InputError, one_line, replace_file, say
from . import sbatch
from .exchange import Exchange

_LONGEST_POLL_SECONDS = 30
# They filter and reshape what the clients print.
_IGNORED_VARIABLES = ("SQUEUE_", "SINFO_", "SCONTROL_", "SLURM_CLUSTERS", "SLURM_ARRAY_")


def _call(*command: str, tolerated: str = "") -> str:
    environment = {name: value for name, value in os.environ.items()
                   if not name.startswith(_IGNORED_VARIABLES) and name not in sbatch.OVERRULED_VARIABLES}
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              errors="replace", env=environment)
    except FileNotFoundError as error:
        raise InputError(f"--slurm: there is no {command[0]} here; run this on a login node") from error
    if done.returncode != 0 and not (tolerated and tolerated in done.stderr):
        raise InputError(f"{command[0]} failed: {one_line(done.stderr)}")
    return done.stdout


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def require_slurm() -> None:
    _call("sbatch", "--version")


class Cluster:
    def __init__(self, exchange: Exchange, root: Path, options: sbatch.Options) -> None:
        self._exchange = exchange
        self._root = root
        self._options = options
        self.log = exchange.path / "slurm.log"

    def _sinfo(self, *options: str) -> dict[str, str]:
        """The rest of each line, by its first word."""
        lines = _call("sinfo", "--noheader", "--all", *_on(self._options.clusters), *options).splitlines()
        return {line.partition(" ")[0]: line.partition(" ")[2] for line in lines}

    def _unlike_nodes(self) -> set[str]:
        """Those that differ from the first node, by Slurm's account or by their own."""
        first = self._exchange.first_node()
        if not first:
            return set()
        kinds = self._sinfo("--Node", "--format=%N %z %f")
        kinds.pop("CLUSTER:", None)
        listed = {name for name, kind in kinds.items() if kind != kinds.get(first, kind)}
        return listed | set(self._exchange.unlike())

    def _shared_partitions(self) -> dict[str, str]:
        """FORCE:1 only lets a job preempt another, and a trial notices being suspended."""
        return {name: policy for name, policy in self._sinfo("--format=%R %h").items()
                if policy.startswith("FORCE") and policy != "FORCE:1" and not self._options.accepts_sharing}

    def largest_array(self) -> int:
        """0 if there are no arrays."""
        names = "" if self._options.clusters == "all" else self._options.clusters
        limits = (re.findall(r"(?:MaxArraySize\s*|max_array_tasks)=\s*(\d+)",
                             _call("scontrol", *_on(name), "show", "config"))
                  for name in names.split(","))
        return min((int(limit) for each in limits for limit in each), default=0)

    def _submit(self, step: str, jobs: int) -> None:
        words = self._options.words(f"smrbench-{step}", self.log, self._unlike_nodes())
        name, source = f"job-{secrets.token_hex(8)}", Path(__file__).with_name("node.sh")
        self._exchange.write(f"{name}.ticket", {"shared": self._shared_partitions()})
        replace_file(script := self._exchange.path / f"{name}.sh", source.read_bytes())
        self._exchange.write("job.json", job := {"name": name, "id": "", "clusters": self._options.clusters})
        if jobs > 1:
            words.append(self._options.array(jobs))
        answer = _call("sbatch", *words, str(script), str(source.parents[3]), str(self._root),
                       str(self._exchange.path), step, f"{name}.ticket")
        # A site's filter may print more.
        if found := re.search(r"(?m)^(\d+)(?:;(\S+))?$", answer):
            self._exchange.write("job.json", job | {"id": found[1], "clusters": found[2] or job["clusters"]})

    def run(self, step: str, jobs: int = 1) -> bool:
        """Returns whether a node declined because it is of another kind, so that a new job will avoid it."""
        before = self._exchange.unlike().keys()
        self._exchange.remove("refusal.json")
        self._submit(step, jobs)
        self.wait()
        if refusal := self._exchange.read("refusal.json"):
            raise InputError(refusal)
        return self._exchange.unlike().keys() != before

    @staticmethod
    def _queued(job: dict[str, str]) -> str:
        """Its id, while it has not ended."""
        chosen = f"--jobs={job['id']}" if job["id"] else f"--user={os.getuid()}"
        listed = _call("squeue", "--noheader", "--all", *_on(job["clusters"]), chosen, "--format=\t%F\t%o",
                       tolerated="Invalid job id")
        return next((number for number, script in re.findall(r"\t(\d+)\t(.*?)(?=\n\t\d+\t|\Z)", listed, re.S)
                     if job["id"] or job["name"] in script), "")

    def _await(self, job: dict[str, str]) -> None:
        if not (number := self._queued(job)):
            return
        say(f"Waiting for Slurm job {number}; its messages go to {self._exchange.path}/*.log")
        pause = 0.2
        try:
            while self._queued(job):
                time.sleep(pause := min(1.2 * pause, _LONGEST_POLL_SECONDS))
        except (InputError, KeyboardInterrupt):
            cancel = " ".join(["scancel", *_on(job["clusters"]), number])
            say(f"The job goes on. The same command waits for it again, and `{cancel}` ends it.")
            raise

    def wait(self) -> None:
        """For the latest job, which may be that of an earlier command."""
        if not (job := self._exchange.read("job.json")):
            return
        self._await(job)
        self._exchange.remove("job-*")
        self._await(job)  # It may have been accepted, and have seen its ticket, only just now.
        self._exchange.remove("job.json")
