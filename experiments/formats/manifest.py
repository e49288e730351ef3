"""run.json: what the runner knows beyond the rows. The plots use it when it lies beside the CSV."""

import dataclasses
import json
import re
import typing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .columns import FORMAT_VERSION
from .text import InputError, plain_or_gzipped, read_text, replace_file

FILE_NAME = "run.json"
_MOST_CHARACTERS = 256_000_000

# A figure's name becomes part of a file name.
FIGURE_NAME = re.compile(r"[a-z0-9][a-z0-9_]{0,59}")

TIMELINE_KINDS = ("batches", "long_frees", "epoch_garbage")
HEAT_MAP, MEMORY, LATENCY_TAIL = "heat_map", "memory", "latency_tail"
KINDS = ("chart", "table", "frontier", HEAT_MAP, *TIMELINE_KINDS, MEMORY, LATENCY_TAIL)

SUMMARIES = ("mean", "max", "min")

INTERVAL, RANGE = ERROR_BARS = ("interval", "range")

# What a measure can be given for each of, and the column that counts them.
DIVISORS = {"thread": "threads", "operation": "ops"}

COLOUR = "#[0-9a-f]{6}"
WHOLE_TRIAL = "all"
MOST_COLUMNS = 6


@dataclass
class Label:
    """The words, the colour or both for the trials that have certain values of some settings."""
    text: str = ""
    colour: str = ""
    settings: list[str] = field(default_factory=list)
    trial_ids: list[str] = field(default_factory=list)


@dataclass
class Figure:
    """How to draw some trials. What is left empty is chosen from the rows."""
    name: str = ""
    title: str = ""
    caption: str = ""
    differs: str = ""  # From the paper.
    kind: str = "chart"
    x: str = ""
    y: list[str] = field(default_factory=list)
    series: list[str] = field(default_factory=list)
    x_scale: str = ""
    y_scale: str = ""
    error_bars: str = INTERVAL
    baseline: str = ""  # A scheme over whose speed that of the others is drawn too.
    precision: float = 0  # If not 0, the number of rounds followed from the results.
    command: str = ""
    trial_ids: list[str] = field(default_factory=list)  # In the order of the experiment file.
    panels: list[str] = field(default_factory=list)  # The settings that order them first.
    columns: int = 0
    share_y: bool = False
    bars: list[str] = field(default_factory=list)  # Measures that get bars although x is a number.
    per: dict[str, str] = field(default_factory=dict)  # By measure: a key of DIVISORS.
    span: str = ""  # Of a timeline: WHOLE_TRIAL, or milliseconds such as "2.5ms".
    labels: list[Label] = field(default_factory=list)
    requires: list[str] = field(default_factory=list)  # Events that must happen in each line counting them.


@dataclass
class Contrast:
    """The trial ids of two points that differ only in what a claim compares, in the order of rounds."""
    of: list[str] = field(default_factory=list)
    over: list[str] = field(default_factory=list)


@dataclass
class Control:
    """Other contrasts, of which a claim must be false."""
    name: str = ""
    contrasts: list[Contrast] = field(default_factory=list)


@dataclass
class Claim:
    """That the ratio of a metric, summarized over some contrasts, lies within bounds."""
    name: str = ""
    text: str = ""
    paper: str = ""  # Its own figure, in words.
    figures: list[str] = field(default_factory=list)
    y: str = "throughput_ops_s"
    bounds: dict[str, float] = field(default_factory=dict)  # at_least, at_most; or none, if not judged
    needs: dict[str, float] = field(default_factory=dict)  # cpus, sockets, htm
    contrasts: list[Contrast] = field(default_factory=list)
    summary: str = "mean"
    controls: list[Control] = field(default_factory=list)
    no_control: str = ""  # Why none can exist.
    precision: float = 0  # If not 0, the number of rounds followed from the results.
    requires: list[str] = field(default_factory=list)  # Events that must happen in its trials.
    allow_unsteady: bool = False  # It is about a speed that a scheme reaches while its garbage piles up.
    note: str = ""  # Follows the reason of its verdict.
    mechanism_of: list[str] = field(default_factory=list)  # The claims whose cause it provokes.


@dataclass
class Skipped:
    ds: str = ""
    reclaimer: str = ""
    reason: str = ""


@dataclass
class Manifest:
    format_version: int = FORMAT_VERSION
    title: str = ""
    description: str = ""
    paper: str = ""
    scale: str = ""
    machine: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    experiment: str = ""  # The text of the experiment file.
    figures: list[Figure] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    thresholds: dict[str, str] = field(default_factory=dict)  # The name of each scheme's main one.
    added: list[str] = field(default_factory=list)  # The schemes of --with.
    against: str = ""  # The revision of --against.
    # Those that headers declare, under "reclaimer" and "ds".
    display_names: dict[str, dict[str, str]] = field(default_factory=dict)


def skipped_lines(skipped: list[Skipped]) -> list[str]:
    """A line for each structure and reason."""
    schemes: dict[tuple[str, str], list[str]] = {}
    for each in skipped:
        schemes.setdefault((each.ds, each.reason), []).append(each.reclaimer)
    return [f"{ds} with {', '.join(names)}: {reason}" for (ds, reason), names in schemes.items()]


def write(folder: Path, manifest: Manifest) -> None:
    replace_file(folder / FILE_NAME, json.dumps(dataclasses.asdict(manifest), indent=1).encode() + b"\n")


def _check(figure: Figure) -> None:
    if not FIGURE_NAME.fullmatch(figure.name):
        raise ValueError(f"{figure.name!r} is no name for a figure")
    if figure.kind not in KINDS:
        raise ValueError(f"{figure.kind!r} is no kind of figure")
    if figure.kind == HEAT_MAP and len(figure.y) != 2:
        raise ValueError(f"the heat map {figure.name!r} needs two measures")
    if figure.error_bars not in ERROR_BARS:
        raise ValueError(f"{figure.error_bars!r} is no kind of error bar")
    if not 0 <= figure.columns <= MOST_COLUMNS:
        raise ValueError(f"{figure.columns} is no number of columns")
    if not re.fullmatch(rf"|{WHOLE_TRIAL}|[0-9]+(\.[0-9]+)?ms", figure.span):
        raise ValueError(f"{figure.span!r} is no span of a timeline")
    if bad := [each for each in figure.per.values() if each not in DIVISORS]:
        raise ValueError(f"a measure cannot be given for each {bad[0]!r}")
    if bad := [each.colour for each in figure.labels if not re.fullmatch(f"|{COLOUR}", each.colour)]:
        raise ValueError(f"{bad[0]!r} is no colour")


def read(folder: Path) -> Manifest:
    """The folder's manifest, or an empty one."""
    path = plain_or_gzipped(folder / FILE_NAME)
    if not path.exists():
        return Manifest()
    try:
        manifest: Manifest = _build(Manifest, json.loads(read_text(path, _MOST_CHARACTERS)))
        for figure in manifest.figures:
            _check(figure)
        if bad := [claim.summary for claim in manifest.claims if claim.summary not in SUMMARIES]:
            raise ValueError(f"{bad[0]!r} is no summary of a claim")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}; remove the file to go on from the rows alone") from error
    if manifest.format_version > FORMAT_VERSION:
        raise InputError(f"{path}: its format_version needs a later release of smrbench")
    return manifest


def _build(kind: Any, value: Any) -> Any:
    """A JSON value as the given type. Unknown fields, which later releases may add, are passed over."""
    container = dict if dataclasses.is_dataclass(kind) else typing.get_origin(kind) or kind
    if not isinstance(value, (int, float) if container is float else container):
        raise ValueError(f"expected {container.__name__}, found {json.dumps(value)[:40]}")
    if dataclasses.is_dataclass(kind):
        return kind(**{each.name: _build(each.type, value[each.name])
                       for each in dataclasses.fields(kind) if each.name in value})
    if container is list:
        return [_build(typing.get_args(kind)[0], item) for item in value]
    if container is dict:
        return {key: _build(typing.get_args(kind)[1], item) for key, item in value.items()}
    return value
