"""The keys of an experiment file that describe a trial, and what each is to the driver and in a row."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..formats import columns
from ..formats.text import InputError, snake_case, unknown
from . import names, values

# One value for each of some keys, in the parsers' spelling. A tunable's key is "set.NAME".
Settings = dict[str, str]

TRIPLE = ("ds", "reclaimer", "allocator")
MIX = ("insert", "delete", "put")
TUNABLE = "set."
REVISION = "revision"
CURRENT = "current"  # The revision that stands for the files as they are, with any edits.
FREE_POLICIES = ("batch", "amortized", "pool", "never")
MAX_THREADS = 65536  # Keeps absurd values out; the driver knows the real limit.


@dataclass(frozen=True)
class Option:
    parse: values.Parser
    column: str = ""  # The column that repeats the request. Without one, it goes into the cell `options`.
    for_driver: bool = True


OPTIONS = {
    "threads": Option(values.count(1, MAX_THREADS), "threads"),
    "insert": Option(values.percent, "insert_pct"),
    "delete": Option(values.percent, "delete_pct"),
    "put": Option(values.percent, "put_pct"),
    "range": Option(values.percent, "range_pct"),
    "range_size": Option(values.count(1), "range_size"),
    "key_range": Option(values.count(1), "key_range"),
    "dist": Option(values.distribution, "dist"),
    "value_bytes": Option(values.count(0), "value_bytes"),
    "key_bytes": Option(values.count(0), "key_bytes"),
    "node_padding": Option(values.count(0), "node_padding"),
    "prefill": Option(values.count(0)),
    "prefill_threads": Option(values.count(1, MAX_THREADS), "prefill_threads"),
    "duration": Option(values.duration, "duration_s"),
    "ops": Option(values.count(1), "ops_limit"),
    "warmup": Option(values.warmup, "warmup"),
    # slicing.py turns these two into the driver's options.
    "slice": Option(values.time_slice, for_driver=False),
    "lead_in": Option(values.duration_or_zero, for_driver=False),
    "think": Option(values.think_time, "think_ns"),
    "churn": Option(values.count(0), "churn"),
    "readers": Option(values.count(0, MAX_THREADS), "readers"),
    "range_threads": Option(values.count(0, MAX_THREADS), "range_threads"),
    "stalled": Option(values.count(0, MAX_THREADS), "stalled"),
    "stall_for": Option(values.duration_or_zero, "stall_for_s"),
    "pin": Option(values.pin, "pin"),
    "numa": Option(values.choice("interleave", "local")),
    "free": Option(values.choice(*FREE_POLICIES), "free_policy"),
    "htm": Option(values.choice("auto", "rtm", "power", "emulated")),
    "papi": Option(values.papi_events),
    "latency": Option(values.switch),
    "timeline": Option(values.switch),
    "timeline_events": Option(values.count(0, 10**9)),
    "perf": Option(values.switch, for_driver=False),
    "threshold": Option(values.count(0, 2**64 - 1), for_driver=False),
    "max_memory": Option(values.size),
    "seed": Option(values.count(0, 2**64 - 1), "seed"),
    REVISION: Option(values.revision, REVISION, for_driver=False),
}

# A trial's settings leave these out, so that it is the same trial whether or not its file says them.
OFF = {"warmup": "0", "think": "0ns", "range": "0", "range_size": "100", "range_threads": "0", "readers": "0",
       "stall_for": "0ms", "churn": "0", **dict.fromkeys(columns.NODE_SIZES, "0"), "slice": "auto",
       REVISION: CURRENT}

# Setbench's flags. `t`, `insdel` and `nprefill` need more than another name; see Vocabulary.parse().
SYNONYMS = {"nwork": "threads", "i": "insert", "d": "delete", "k": "key_range", "prefillsize": "prefill",
            "t": "duration", "insdel": "workload", "nprefill": "prefill_threads", "rq": "range",
            "rqsize": "range_size", "nrq": "range_threads"}
KEYS = (*TRIPLE, *OPTIONS, "workload", "set")

# The driver has this too, but it concerns the output of one trial.
SINGLE_TRIAL = ("format",)

# The first measures the driver, and the second models a large machine.
_ONLY_WHEN_NAMED = (("ds", "noop"), ("allocator", "slow_free"))

# Where the driver writes its trace, in the folder that it runs in.
TIMELINE_FILE = "timeline.csv"

# A key cancels these where it overrides, and may not stand beside them.
RIVALS = {"duration": ("ops",), "ops": ("duration",), "workload": MIX}


@dataclass(frozen=True)
class Vocabulary:
    """Reads values whose meaning depends on the headers that are there, or on the machine."""
    headers: Mapping[str, Sequence[str]]
    cpus: int
    peers: Sequence[str] = ()  # These can be named as schemes are.
    revision_name: Callable[[str], str] = str

    def parse(self, key: str, value: object) -> Settings:
        """The settings that one value of a key stands for."""
        if key in TRIPLE:
            values.word(value)
            peers = self.peers if key == "reclaimer" else ()
            return names.resolve(key, str(value), [*self.headers[key], *peers])
        if key == REVISION:
            return {key: self.revision_name(values.revision(value))}
        if key == "set":
            return _tunables(value)
        if key.startswith(TUNABLE):
            return {key: values.count(0, 2**64 - 1)(value)}
        if key == "workload":
            return values.workload(value)
        if key == "insdel":
            return values.workload(re.sub(r"^(\S+)\s+(\S+)$", r"\1i-\2d", values.word(value)))
        if key == "t":
            return {"duration": values.duration(values.word(value) + "ms")}
        if key == "nprefill" and values.word(value) == "0":
            return {"prefill": "0"}
        key = SYNONYMS.get(key, key)
        if key not in OPTIONS:
            raise unknown("key", key, KEYS)
        if key.endswith(("threads", "readers")) and values.word(value).endswith("x"):
            value = math.ceil(values.quantity(value, {"x": self.cpus}, '"2x"'))
        return {key: OPTIONS[key].parse(value)}

    def everything(self, key: str) -> Sequence[str]:
        """What "all" stands for. The names in `_ONLY_WHEN_NAMED` are instruments, and left out."""
        if key == "free":
            return FREE_POLICIES
        return [name for name in self.headers.get(key, ()) if (key, name) not in _ONLY_WHEN_NAMED]


def _tunables(value: object) -> Settings:
    settings = {}
    for assignment in re.split(r"[,;]", values.word(value)):
        name, equals, number = assignment.partition("=")
        if not equals:
            raise InputError(f'expected "NAME=VALUE", not {value!r}')
        settings[TUNABLE + snake_case(name)] = values.count(0, 2**64 - 1)(number)
    return settings


def tunables(settings: Settings) -> dict[str, str]:
    return {key.removeprefix(TUNABLE): value for key, value in sorted(settings.items())
            if key.startswith(TUNABLE)}


def arguments(settings: Settings) -> list[str]:
    """The driver's command line."""
    words = []
    for key in (key for key in OPTIONS if key in settings and OPTIONS[key].for_driver):
        flag = "--" + key.replace("_", "-")
        if OPTIONS[key].parse is not values.switch:
            words += [flag, settings[key]]
        elif settings[key] == "true":
            words += [flag, TIMELINE_FILE] if key == "timeline" else [flag]
    for name, value in tunables(settings).items():
        words += ["--set", f"{name}={value}"]
    return words


def cells(settings: Settings) -> columns.Row:
    """What a row can say of a trial without the driver's help."""
    asked = [key for key in OPTIONS if key in settings]
    row = {key: settings[key] for key in TRIPLE}
    row |= {OPTIONS[key].column: settings[key] for key in asked if OPTIONS[key].column}
    for key in settings.keys() & {"duration", "stall_for"}:
        row[OPTIONS[key].column] = f"{values.seconds(settings[key]):f}"
    if "think" in settings:
        row["think_ns"] = settings["think"].removesuffix("ns")
    row["tunables"] = columns.pack(tunables(settings))
    row["options"] = columns.pack({key: settings[key] for key in asked if not OPTIONS[key].column})
    return row


def plotted_name(key: str) -> str:
    """What the plots call a key that a figure names as its `x` or `series`."""
    key = SYNONYMS.get(key, key)
    if key in (*TRIPLE, "workload"):
        return key
    if key.startswith(TUNABLE):
        return "tunables." + key.removeprefix(TUNABLE)
    if key not in OPTIONS or key == "seed":
        raise unknown("setting", key, set(KEYS) - {"set", "seed"})
    return OPTIONS[key].column or "options." + key
