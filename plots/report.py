"""report.html: one page that holds its own images and loads nothing. verdicts.csv goes beside it."""

import base64
import io
from pathlib import Path

import jinja2
from pandas import DataFrame
from PIL import Image

from experiments.formats.manifest import skipped_lines
from experiments.formats.text import counted, replace_file

from . import standings
from .analysis import verdicts
from .compare import output
from .compare.changes import Comparison
from .data import labels, like_for_like, observations
from .data.points import tally
from .dataset import Dataset
from .drawing import frontier
from .drawing.chart import EMULATED

FILE_NAME = "report.html"

_THUMBNAIL_PIXELS = (720, 560)

_MACHINE = {"simulated": "Simulated machine",
            "host": "Host", "cpu_model": "CPU", "machine_cpus": "CPUs allowed", "kernel": "Kernel",
            "numa_policy": "NUMA policy", "thp": "Transparent huge pages", "htm": "HTM back end",
            "compiler": "Compiler", "flags": "Flags", "commit": "Commit"}


def _tunables(trials: DataFrame) -> dict[str, str]:
    return _values([(name.removeprefix("tunables."), f"{value} ({scheme})")
                    for name in sorted(trials) if name.startswith("tunables.")
                    for value, scheme in trials[[name, "reclaimer"]].drop_duplicates().to_numpy() if value])


def _values(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """Every value that each name has."""
    table = DataFrame([pair for pair in dict.fromkeys(pairs) if pair[1]], columns=["name", "value"])
    return {name: "; ".join(sorted(values, key=labels.natural))
            for name, values in table.groupby("name", sort=False)["value"]}


def _machine(datasets: list[Dataset]) -> dict[str, str]:
    cells = [(label, value) for column, label in _MACHINE.items() for dataset in datasets
             for value in observations.distinct(dataset.trials, column)]
    named = ["allocator", "allocator_version", "allocator_options"]
    allocators = [("Allocators", " ".join(each)) for dataset in datasets
                  for each in dataset.trials.loc[dataset.trials["ok"], named].drop_duplicates().to_numpy()]
    details = [pair for dataset in datasets for pair in dataset.manifest.machine.items()]
    return _values([*cells, *allocators, *details])


def _unfinished(trials: DataFrame) -> list[tuple[str, str, str]]:
    named = ("ds", "reclaimer", "allocator", "threads", "workload", "key_range", "stalled")
    rows = trials[~trials["ok"]].filter([*named, "status", "command", "detail"]).to_dict("records")
    return [(row["status"],
             row.get("command") or ", ".join(labels.phrase(name, row[name]) for name in named if row[name]),
             row.get("detail", "")) for row in rows]


def _troubles(trials: DataFrame) -> list[str]:
    """Which pairs did not finish, and how, the commonest first."""
    counts = trials.loc[~trials["ok"], ["status", "reclaimer", "ds"]].astype(object).value_counts()
    return [f"{count:,} {status}: {scheme} on {ds}" for (status, scheme, ds), count in counts.items()]


def _thumbnail(path: Path) -> str:
    """A small copy of a PNG file, in base 64."""
    data = io.BytesIO()
    with Image.open(path) as whole:
        small = whole.convert("RGB")
    small.thumbnail(_THUMBNAIL_PIXELS)
    small.quantize().save(data, "png")
    return base64.b64encode(data.getvalue()).decode()


def write(folder: Path, datasets: list[Dataset], comparisons: list[Comparison]) -> Path:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("plots"), autoescape=True,
                                     undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page = environment.get_template("report.html.j2").render(
        datasets=datasets, machine=_machine(datasets), emulated=EMULATED, tally=tally, tunables=_tunables,
        thresholds=like_for_like.thresholds, skipped_lines=skipped_lines, unfinished=_unfinished,
        metric=labels.quantity, comparisons=comparisons, compared=output, verdicts=verdicts, counted=counted,
        standings=[standings.of(dataset) for dataset in datasets], distinct=observations.distinct,
        troubles=_troubles, equal_garbage=frontier.EXPLANATION, thumbnail=_thumbnail,
        base64=lambda path: base64.b64encode(path.read_bytes()).decode())
    replace_file(folder / FILE_NAME, page.encode(errors="replace"))
    verdicts.write(folder, [(dataset.name, finding) for dataset in datasets for finding in dataset.findings])
    if comparisons:
        output.write(folder, comparisons)
    return folder / FILE_NAME
