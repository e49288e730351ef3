"""Whether the mechanisms that a figure or a claim requires, such as piggybacking, ever ran."""

from collections.abc import Iterable, Iterator

from pandas import DataFrame, Series

from experiments.formats.manifest import Figure

from . import observations
from .layout import Layout


def _idle_groups(trials: DataFrame, event: str, group: Series) -> list[int]:
    """The groups that count the event, and in whose valid trials it never happened."""
    totals = observations.measured(trials, f"events.{event}").groupby(group).sum(min_count=1)
    return list(totals.index[totals == 0])


def idle_lines(figure: Figure, layout: Layout) -> Iterator[tuple[str, list[str]]]:
    """For each line of a panel at none of whose points a required event happened: why, and its trials."""
    if not figure.requires:
        return
    lines, trials = layout.lines, layout.grouping.trials
    line_of = layout.grouping.number.map({point.number: index for index, (*_, points) in enumerate(lines)
                                          for point in points})
    for event in figure.requires:
        for index in _idle_groups(trials, event, line_of):
            panel, series, _ = lines[index]
            where = f" on {panel.title}" if panel.title else ""
            yield f"{series.label} had no {event}{where}", list(trials["trial_id"][line_of == index])


def idle_schemes(trials: DataFrame, events: Iterable[str]) -> Iterator[str]:
    """The same for each pair of a structure and a scheme among the trials of a claim."""
    for event in events:
        pair = observations.numbered(trials, ("ds", "reclaimer"))
        for idle in _idle_groups(trials, event, pair):
            first = trials[pair == idle].iloc[0]
            yield f"{first['reclaimer']} had no {event} on {first['ds']}"
