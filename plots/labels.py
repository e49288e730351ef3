"""The words for settings, values and metrics."""

import re

from experiments.formats import columns
from experiments.formats.notation import short

_AXES = {
    "threads": "Threads", "stalled": "Stalled threads", "key_range": "Key range (keys)",
    "duration_s": "Duration (s)", "ops_limit": "Operations", "ds": "Structure", "reclaimer": "Scheme",
    "insert_pct": "Inserts (%)", "delete_pct": "Deletes (%)", "put_pct": "Puts (%)",
    "dist": "Key distribution", "free_policy": "Free policy", "allocator": "Allocator", "pin": "Pinning",
    "prefill_threads": "Prefill threads", "think_ns": "Think time (ns)", "warmup": "Warm-up",
    "options.threshold": "Main threshold", "range_pct": "Range queries (%)", "readers": "Readers",
    "range_size": "Range size (keys)", "range_threads": "Range threads", "stall_for_s": "Stall (s)",
    "churn": "Operations between joins", "value_bytes": "Value size (bytes)",
    "key_bytes": "Key size (bytes)", "node_padding": "Padding of a node (bytes)",
    "workload": "Workload", "options.prefill": "Prefill (keys)", "options.max_memory": "Memory limit (bytes)",
    "revision": "Version", "options.slice": "Slice", "options.lead_in": "Lead-in",
}
_PHRASES = {
    "ds": "{}", "reclaimer": "{}", "allocator": "{}", "workload": "{}", "cpu_model": "{}", "compiler": "{}",
    "kernel": "{}", "key_range": "{} keys", "dist": "{} keys", "threads": "{} threads",
    "stalled": "{} stalled",
    "duration_s": "{} s", "ops_limit": "{} operations", "free_policy": "{} free", "numa_policy": "NUMA {}",
    "thp": "huge pages {}", "machine_cpus": "{} CPUs", "htm": "{} HTM", "binary_id": "build {}",
    "prefill_size": "prefill {}", "insert_pct": "{}% inserts", "delete_pct": "{}% deletes",
    "put_pct": "{}% puts", "pin": "pin {}", "allocator_version": "version {}", "allocator_options": "{}",
    "options.prefill": "prefill {}", "think_ns": "think {} ns",
    "warmup": "warm-up {}", "range_pct": "{}% ranges", "range_size": "ranges of {}",
    "range_threads": "{} range threads", "readers": "{} readers", "stall_for_s": "stalls of {} s",
    "churn": "rejoining every {} operations", "value_bytes": "values of {} bytes",
    "key_bytes": "text keys of {} bytes", "node_padding": "nodes padded by {} bytes",
    "papi_domain": "counters in {} mode", "simulated": "simulated on {}",
    "revision": "{}", "options.slice": "turns of {}", "options.lead_in": "lead-in {}",
}
_EXCEPTIONS = {("simulated", ""): "measured", ("options.slice", "off"): "in one piece",
               ("think_ns", "0"): "no think time", ("warmup", ""): "no warm-up",
               ("churn", "0"): "no churn", ("stall_for_s", "0"): "stalled for good",
               ("key_bytes", "0"): "integer keys", ("node_padding", "0"): "no padding",
               ("dist", "front"): "updates at the front"}
_LARGE = ("key_range", "ops_limit", "prefill_size", "options.prefill", "range_size", "churn")
_OPTIONAL = ("duration_s", "ops_limit", "key_range")  # A trial without one has no default for it.
_PLURAL = re.compile(r"\b(key|thread|operation|CPU|reader|byte)s$")
_UPDATES = {"queue": ("enqueue", "dequeue"), "stack": ("push", "pop")}


def is_number(value: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+(\.[0-9]+)?", value))


def natural(*values: str) -> list[list[str | float]]:
    """A sort key under which 5i-5d comes before 50i-50d."""
    return [[float(part) if index % 2 else part
             for index, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", value))] for value in values]


def axis(setting: str) -> str:
    return _AXES.get(setting) or setting.rpartition(".")[2]


def value(setting: str, text: str) -> str:
    if setting == "revision":
        return f"old, {text.removeprefix('g')}" if text else "new"
    if setting == "warmup":
        in_seconds = re.sub(r"([0-9]+(?:\.[0-9]+)?)ms", lambda found: f"{float(found[1]) / 1000:g} s", text)
        return in_seconds.replace(":", " up to ") or "none"
    return short(float(text)) if setting in _LARGE and is_number(text) else text or "default"


def phrase(setting: str, text: str, kind: str = "map") -> str:
    """One setting in words, such as '2K keys'. `kind` is the structure's."""
    if not text and setting not in ("warmup", "simulated", "revision"):
        return "" if setting in _OPTIONAL else f"default {setting.rpartition('.')[2]}"
    if kind in _UPDATES:
        if setting == "workload" and (mix := re.fullmatch(r"(.+)i-(.+)d", text)):
            return ", ".join(f"{share}% {verb}" for share, verb in zip(mix.groups(), _UPDATES[kind]))
        if setting == "key_range":
            return f"range {value(setting, text)}"
    if setting == "options.max_memory" and is_number(text):
        return f"memory limit {float(text) / 2**20:,.10g} MiB"
    if setting.startswith("options.") and text == "true":
        return "with " + setting.removeprefix("options.")
    if (setting, text) in _EXCEPTIONS:
        return _EXCEPTIONS[setting, text]
    shown = value(setting, text)
    if setting not in _PHRASES:
        return f"{setting.rpartition('.')[2]}={shown}"
    words = _PHRASES[setting].format(shown)
    return _PLURAL.sub(r"\1", words) if shown == "1" else words


def _event(name: str) -> tuple[str, str]:
    counted, per, each = name.replace("_", " ").capitalize().partition(" per ")
    return counted, f"per {each}" if per else "count"


def metric(name: str, largest: float, per: str = "") -> tuple[str, float]:
    """A metric's label with a unit that suits its values, and what to divide them by."""
    cell, _, event = name.partition(".")
    quantity, unit = columns.METRICS.get(name, (name, "count"))
    if event:
        quantity, unit = (event.upper(), "per operation") if cell == "papi" else _event(event)
    if per:
        quantity += f" per {per}"
    if unit == "KiB":
        return f"{quantity} (MiB)", 1024
    if unit == "ops/s" and largest >= 1e6:
        return f"{quantity} (million ops/s)", 1e6
    return f"{quantity} ({unit})", 1


def quantity(name: str) -> str:
    """A metric without its unit."""
    return "Status" if name == "status" else metric(name, 0)[0].partition(" (")[0]
