"""The shares of a trial that its allocator spends flushing thread caches and waiting for locks, from perf."""

import os
import re
import subprocess
from pathlib import Path

from ...formats.columns import Row
from ...formats.text import one_line
from .. import machine
from ..drivers.project import Project
from ..planning import cost
from ..planning.plan import Trial

# A sample counts if the function is anywhere on its stack.
_FUNCTIONS = {
    "jemalloc": {"flush_time_pct": "tcache_bin_flush_small", "lock_time_pct": "malloc_mutex_lock_slow"},
    "tcmalloc": {"flush_time_pct": "ReleaseToCentralCache", "lock_time_pct": "SlowLock"},
}
_EMPTY = {"flush_time_pct": "", "lock_time_pct": ""}
_RECORD = ["perf", "record", "--no-buildid", "--no-bpf-event", "--call-graph", "dwarf,4096"]
_SCRIPT = ["perf", "script", "--input=perf.data", "--fields=comm,ip,sym,dso", "--no-inline"]
# perf dies with the runner, but would leave its child running.
_TIED = ["setpriv", "--pdeathsig=KILL"]
_SAMPLES = 20_000
_FEWEST_SAMPLES = 100


class Profiler:
    def __init__(self, project: Project, trials: list[Trial]) -> None:
        wanted = any(trial.has("perf") for trial in trials)
        self._failure = _failure_of_perf() if wanted else ""
        self._libraries = project.libraries_with_symbols() if wanted and not self._failure else None

    def _obstacle(self, trial: Trial) -> str:
        allocator = trial.settings["allocator"]
        if allocator not in _FUNCTIONS:
            return f"{allocator} has no flush or lock function that we know of"
        return self._failure

    def prefix(self, trial: Trial) -> list[str]:
        """What goes before the driver's command, which then leaves perf.data where it runs."""
        if not trial.has("perf") or self._obstacle(trial):
            return []
        cpus = machine.cpus()
        busy_seconds = cost.seconds(trial.settings, cpus) * min(int(trial.settings["threads"]), cpus)
        hertz = min(max(round(_SAMPLES / busy_seconds), 19), 997)
        search = [str(self._libraries), *filter(None, [os.environ.get("LD_LIBRARY_PATH")])]
        return [*_RECORD, "--quiet", "--output=perf.data", f"--freq={hertz}", "--",
                *_TIED, "env", f"LD_LIBRARY_PATH={':'.join(search)}"]

    def cells(self, trial: Trial, folder: Path) -> Row:
        if not trial.has("perf"):
            return {}
        if obstacle := self._obstacle(trial):
            return _EMPTY | {"perf_note": obstacle}
        script = subprocess.run(_SCRIPT, cwd=folder, capture_output=True, text=True, errors="replace")
        return shares(script.stdout, trial.settings["allocator"])


def _failure_of_perf() -> str:
    try:
        probe = subprocess.run([*_RECORD, "--output=-", "--", *_TIED, "true"], stdin=subprocess.DEVNULL,
                               stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, errors="replace")
    except OSError:
        return "perf is not installed: install linux-perf"
    return f"perf cannot record here: {one_line(probe.stderr)[:200]}" if probe.returncode != 0 else ""


def shares(script: str, allocator: str) -> Row:
    """From the output of `perf script`: a paragraph for each sample, with its thread's name and its stack."""
    stacks = [sample for sample in re.split(r"\n\s*\n", script) if sample.split()[:1] == ["timed"]]
    if len(stacks) < _FEWEST_SAMPLES:
        return _EMPTY | {"perf_note": f"perf took fewer than {_FEWEST_SAMPLES} samples of the timed phase"}
    libraries = {Path(path) for path in re.findall(rf"\((/.*/lib{allocator}[^/\n]*)\)\n", script)}
    code = b"".join(path.read_bytes() for path in libraries if path.is_file())
    # Without this, a stripped library would seem to spend no time in them.
    if not all(name.encode() in code for name in _FUNCTIONS[allocator].values()):
        return _EMPTY | {"perf_note": f"no sample fell in a {allocator} that has its symbols"}
    return {column: f"{100 * sum(name in stack for stack in stacks) / len(stacks):.2f}"
            for column, name in _FUNCTIONS[allocator].items()} | {"perf_note": ""}
