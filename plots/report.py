"""report.html: one page that holds its own images and loads nothing."""

import base64
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from experiments.formats import columns
from experiments.formats.manifest import Figure, Manifest, skipped_lines
from experiments.formats.text import replace_file

from . import labels
from .chart import EMULATED
from .layout import Layout, Summary
from .observations import Observation, grouped

FILE_NAME = "report.html"

_MACHINE = {"host": "Host", "cpu_model": "CPU", "machine_cpus": "CPUs allowed", "kernel": "Kernel",
            "numa_policy": "NUMA policy", "thp": "Transparent huge pages", "htm": "HTM back end",
            "compiler": "Compiler", "flags": "Flags", "commit": "Commit"}


@dataclass
class Section:
    """One figure of the experiment, with an image for each of its metrics."""
    figure: Figure
    layout: Layout
    trials: list[Observation]
    metrics: list[str] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)
    images: list[Path] = field(default_factory=list)

    @property
    def missing(self) -> int:
        return len(set(self.figure.trial_ids) - {trial.row.get("trial_id") for trial in self.trials})

    def table(self) -> list[list[str]]:
        """A header, and then the numbers behind each point."""
        units = {name: labels.metric(name, max(trial.measured(name) or 0 for trial in self.trials))
                 for name in self.metrics}
        x = self.layout.x
        lines = [["Panel", "Series", labels.axis(x), "Trials", *(unit[0] for unit in units.values())]]
        for panel in self.layout.panels:
            for series, points in panel.points.items():
                lines += [[panel.title, series.label, labels.value(x, point.x), _tally(point.trials),
                           *(_spread(point.summary(name), unit[1]) for name, unit in units.items())]
                          for point in points]
        return lines

    def tunables(self) -> dict[str, str]:
        return _values([(name.removeprefix("tunables."), f"{value} ({trial.get('reclaimer')})")
                        for trial in self.trials for name, value in trial.settings.items()
                        if name.startswith("tunables.")])


def _spread(summary: Summary | None, unit: float) -> str:
    if not summary:
        return ""
    mean, least, most = (f"{number / unit:,.0f}" if number / unit >= 999.5 else f"{number / unit:.3g}"
                         for number in summary)
    return mean if least == most else f"{mean} ({least} to {most})"


def _tally(trials: list[Observation]) -> str:
    statuses = Counter(trial.row["status"] for trial in trials).most_common()
    return ", ".join(f"{count:,} {status}" for status, count in statuses)


def _values(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """Every value that each name has."""
    groups = grouped((pair for pair in dict.fromkeys(pairs) if pair[1]), lambda pair: pair[0])
    return {name: "; ".join(sorted((value for _, value in group), key=labels.natural))
            for name, group in groups.items()}


def _machine(manifest: Manifest, trials: list[Observation]) -> dict[str, str]:
    cells = [(label, trial.row.get(column, "")) for column, label in _MACHINE.items() for trial in trials]
    allocators = [("Allocators", " ".join(trial.key(("allocator", "allocator_version", "allocator_options"))))
                  for trial in trials if trial.ok]
    return _values([*cells, *allocators, *manifest.machine.items()])


def _describe(trial: Observation) -> str:
    told = ("ds", "reclaimer", "allocator", "threads", "workload", "key_range", "stalled")
    return trial.row.get("command") or ", ".join(labels.phrase(name, trial.get(name))
                                                 for name in told if trial.get(name))


def write(folder: Path, manifest: Manifest, sections: list[Section], trials: list[Observation],
          notes: list[str]) -> Path:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True,
                                     undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page = environment.get_template("report.html.j2").render(
        manifest=manifest, sections=sections, notes=manifest.warnings + notes, emulated=EMULATED,
        tally=_tally(trials), machine=_machine(manifest, trials), skipped=skipped_lines(manifest.skipped),
        faults=any(columns.is_failure(trial.row) for trial in trials),
        unfinished=[(trial.row["status"], _describe(trial), trial.row.get("detail", ""))
                    for trial in trials if not trial.ok],
        base64=lambda path: base64.b64encode(path.read_bytes()).decode())
    replace_file(folder / FILE_NAME, page.encode(errors="replace"))
    return folder / FILE_NAME
