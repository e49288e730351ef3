"""What the runner records about the machine, and asks of it."""

import os
import platform
import re
import resource
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..formats.text import one_line, read_or_empty

_CPU = Path("/sys/devices/system/cpu")
_USUAL_PID_MAX = 32768


def _field(file: str, name: str, separator: str = ":") -> str:
    lines = (line.partition(separator) for line in read_or_empty(Path(file)).splitlines())
    return next((one_line(value) for key, _, value in lines if key.strip() == name), "")


def cpus() -> int:
    """How many CPUs this process may use."""
    return len(os.sched_getaffinity(0))


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's cgroup and of all its ancestors."""
    for line in read_or_empty(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
        mount, inner = root / "sys/fs/cgroup" / ("memory" if controllers else ""), Path(group.lstrip("/"))
        files = (mount / folder / name for folder in (inner, *inner.parents) for name in names)
        yield from (int(limit) for limit in map(read_or_empty, files) if limit.isdecimal())


def memory_bytes(root: Path = Path("/")) -> int:
    """How much this process may use. `root` holds proc/ and sys/."""
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits(root)])


def available_bytes() -> int:
    """How much memory this process could take now. Caches count as free."""
    free_kb = _field("/proc/meminfo", "MemAvailable").removesuffix("kB")
    return min(memory_bytes(), 1024 * int(free_kb)) if free_kb else memory_bytes()


def resident_bytes(process: int) -> int:
    pages = read_or_empty(Path(f"/proc/{process}/statm")).split()
    return int(pages[1]) * os.sysconf("SC_PAGE_SIZE") if pages else 0


def _soft_limit(kind: int) -> str:
    limit = resource.getrlimit(kind)[0]
    return "" if limit == resource.RLIM_INFINITY else str(limit)


def most_threads() -> int:
    """How many threads this user may have, in all processes together."""
    groups = (line.removeprefix("0::/") for line in read_or_empty(Path("/proc/self/cgroup")).splitlines()
              if line.startswith("0::/"))
    files = [Path("/proc/sys/kernel/threads-max"), Path("/proc/sys/kernel/pid_max"),
             *(Path("/sys/fs/cgroup", folder, "pids.max") for group in groups
               for folder in (Path(group), *Path(group).parents))]
    limits = [_soft_limit(resource.RLIMIT_NPROC), *map(read_or_empty, files)]
    return min((int(limit) for limit in limits if limit.isdecimal()), default=_USUAL_PID_MAX)


def most_open_files() -> int:
    return int(_soft_limit(resource.RLIMIT_NOFILE) or 2**20)


def build_jobs() -> int:
    """One for each CPU, as long as each compiler has a gigabyte."""
    return max(1, min(cpus(), memory_bytes() >> 30))


def cpu_model(cpuinfo: str = "/proc/cpuinfo") -> str:
    """ARM has no name for one, or the same for all, but numbers; and a machine can have several kinds."""
    parts = re.findall(r"(?ms)^CPU implementer\s*: (\w+).*?^CPU variant\s*: (\w+).*?^CPU part\s*: (\w+)",
                       read_or_empty(Path(cpuinfo)))
    arm = " + ".join("ARM implementer {} variant {} part {}".format(*each) for each in sorted(set(parts)))
    return arm or _field(cpuinfo, "model name") or _field(cpuinfo, "cpu") or platform.machine()


def cells() -> dict[str, str]:
    """What every row says of the machine."""
    return {"host": platform.node(), "cpu_model": cpu_model(), "machine_cpus": str(cpus()),
            "kernel": f"{platform.system()} {platform.release()}"}


def details() -> dict[str, str]:
    """What the report adds to those cells."""
    allowed = sorted(os.sched_getaffinity(0))

    def distinct(file: str) -> set[str]:
        return {read_or_empty(_CPU / f"cpu{cpu}" / file) for cpu in allowed} - {""}

    found = {
        "Sockets": str(len(distinct("topology/physical_package_id")) or ""),
        "Cores": str(len(distinct("topology/thread_siblings_list")) or ""),
        "NUMA nodes": str(len(list(Path("/sys/devices/system/node").glob("node[0-9]*"))) or ""),
        "Memory": f"{memory_bytes() / 2**30:.1f} GiB",
        "Frequency governor": ", ".join(sorted(distinct("cpufreq/scaling_governor"))),
        "System": _field("/etc/os-release", "PRETTY_NAME", "=").strip('"'),
    }
    return {name: value for name, value in found.items() if value}


@dataclass(frozen=True)
class Site:
    """Where trials run: this machine, or a cluster's node."""
    cells: dict[str, str]
    details: dict[str, str]
    build_folder: str = ""
    allocators: dict[str, dict[str, str]] = field(default_factory=dict)  # What a driver reports of each.

    @property
    def cpus(self) -> int:
        return int(self.cells["machine_cpus"])


def here() -> Site:
    return Site(cells(), details())


def out_of_memory_kills() -> int:
    return int(_field("/proc/vmstat", "oom_kill", " ") or 0)


def busy_cpus() -> float:
    """How many of our CPUs other programs keep busy, over a quarter of a second."""
    names = {f"cpu{cpu}" for cpu in os.sched_getaffinity(0)}

    def busy_seconds() -> float:
        lines = (line.split() for line in read_or_empty(Path("/proc/stat")).splitlines())
        # The first three numbers are user, nice and system time.
        ticks = sum(int(word) for words in lines if words[0] in names for word in words[1:4])
        return ticks / os.sysconf("SC_CLK_TCK")

    before, start = busy_seconds(), time.monotonic()
    time.sleep(0.25)
    return (busy_seconds() - before) / (time.monotonic() - start)
