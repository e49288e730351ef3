"""A comparison on the terminal, and in comparison.csv."""

from collections.abc import Iterator
from pathlib import Path

from experiments.formats import results
from experiments.formats.text import one_line, replace_file, say

from ..data import labels
from .changes import Change, Comparison, percent

FILE_NAME = "comparison.csv"


def table(found: Comparison, changes: list[Change]) -> list[list[str]]:
    """A header, and a line for each of those changes."""
    lines = [["Verdict", "New over old", "Net of drift", "Could show", "Measure", "Where"],
             *([each.verdict, str(each.ratio or ""), str(each.net or ""), percent(each.resolution),
                labels.quantity(each.metric), f"{each.what} ({each.remark})" if each.remark else each.what]
               for each in changes)]
    return [line[:2] + line[3:] for line in lines] if found.is_paired else lines


def left_out(found: Comparison) -> dict[str, list[str]]:
    groups = {"Only in the new run": found.only_new, "Only in the old run": found.only_old,
              "Without a ratio": found.no_ratio}
    return {title: lines for title, lines in groups.items() if lines}


def _lines(found: Comparison) -> Iterator[str]:
    yield f"{found.name} against {one_line(found.old)}"
    yield found.headline
    lines = [list(map(one_line, line)) for line in table(found, found.changes)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    if found.changes:
        for line in lines:
            yield "  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip()
    for title, points in left_out(found).items():
        yield f"{title}:"
        yield from (f"  {one_line(point)}" for point in points)
    yield f"{found.headline} {found.resolution}".strip()  # Again, as the table is longer than a screen.


def show(found: Comparison) -> None:
    print("\n".join(_lines(found)), flush=True)
    for warning in found.warnings:
        say(f"warning: {one_line(warning)}")


def write(folder: Path, comparisons: list[Comparison]) -> None:
    header = ["experiment", "level", "what", "y", "verdict", "ratio", "ratio_low", "ratio_high", "net",
              "net_low", "net_high", "remark", "smallest_change"]
    replace_file(folder / FILE_NAME, results.render([header, *(
        [found.name, each.level, each.what, each.metric, each.verdict, *labels.csv_estimate(each.ratio),
         *labels.csv_estimate(each.net), each.remark, labels.csv_number(each.resolution)]
        for found in comparisons for each in found.changes)]))


def report_losses(comparisons: list[Comparison], share: float) -> bool:
    """Says whether a loss of more than that share is shown."""
    losses = [each for found in comparisons for each in found.changes if each.is_loss_beyond(share)]
    for each in losses:
        how = each.remark if each.outright else f"{each.verdict}, {each.significant}"
        say(f"Worse by more than {100 * share:g}%: {one_line(each.what)}: "
            f"{labels.quantity(each.metric).lower()}: {how}")
    return bool(losses)
