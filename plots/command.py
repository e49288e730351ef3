"""The command line of plots/plot.sh: from a results file to its figures and report."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from experiments.formats import manifest, results
from experiments.formats.manifest import Figure, Manifest
from experiments.formats.text import InputError, say

from . import chart, layout, report
from .observations import Observation, grouped, observe


def _figures(run: Manifest, trials: list[Observation]) -> Iterator[tuple[Figure, list[Observation]]]:
    """The experiment's figures that have trials, then figures for the rows that those leave over."""
    by_id = grouped(trials, lambda trial: trial.row.get("trial_id", ""))
    for figure in run.figures:
        if own := [trial for each in figure.trial_ids for trial in by_id.get(each, [])]:
            yield figure, own
    claimed = {each for figure in run.figures for each in figure.trial_ids}
    others = (trial for trial in trials if trial.row.get("trial_id") not in claimed)
    kinds = grouped(others, lambda trial: (trial.counted, trial.stalled))
    for counted, stalled in sorted(kinds):
        name = ("counted" if counted else "timed") + "_stalled" * stalled
        title = f"{'Counted' if counted else 'Timed'} trials" + " with stalled threads" * stalled
        while name in (figure.name for figure in run.figures):
            name += "_other"
        yield Figure(name, title), kinds[counted, stalled]


def _section(figure: Figure, trials: list[Observation], out: Path) -> report.Section:
    section = report.Section(figure, layout.arrange(figure, trials), trials)
    for metric in figure.y or layout.default_metrics(trials):
        if any(trial.ok for trial in trials) and all(trial.measured(metric) is None for trial in trials):
            say(f"warning: no trial of the figure {figure.name} measured {metric}")
            section.unmeasured.append(metric)
            continue
        section.metrics.append(metric)
        stem = f"{figure.name}-{re.sub(r'[^a-z0-9]+', '_', metric)}"
        section.images += chart.save(figure, section.layout, metric, out / stem)
    return section


def draw(file: Path, out: Path) -> None:
    """Prints the report's path."""
    saved = results.read(file)
    for note in saved.notes:
        say(f"warning: {note}")
    if not saved.rows:
        raise InputError(f"{file}: there are no rows to draw")
    trials = observe(saved.rows)
    run = manifest.read(file.parent)
    ids = {row.get("trial_id") for row in saved.rows}
    if all(ids.isdisjoint(figure.trial_ids) for figure in run.figures):
        run = Manifest()  # It belongs to another file in that folder.
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder")
    out.mkdir(parents=True, exist_ok=True)
    sections = [_section(figure, own, out) for figure, own in _figures(run, trials)]
    print(f"Report: {report.write(out, run, sections, trials, saved.notes).resolve()}")


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="plots/plot.sh", allow_abbrev=False,
                                     description="Draws PNG and PDF figures and report.html from results.")
    parser.add_argument("results", metavar="DIR-or-CSV", type=Path,
                        help=f"a file of result rows, or a folder with {results.FILE_NAME}")
    parser.add_argument("--out", metavar="DIR", type=Path, help="where they go (default: beside the results)")
    arguments = parser.parse_args(argv)
    file = arguments.results / results.FILE_NAME if arguments.results.is_dir() else arguments.results
    draw(file, arguments.out or file.parent)
    return 0
