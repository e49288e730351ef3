"""The results as Markdown tables."""

import statistics
from collections.abc import Iterable, Iterator, Mapping

from .contests import Contest, Match
from .running import Run, runs_of

Measured = Mapping[Run, list[float]]


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]) + "\n"


def spread(numbers: list[float], style: str = ".2f") -> str:
    """The median, and the least and most if there are several."""
    ends = f" ({min(numbers):{style}} to {max(numbers):{style}})" if len(numbers) > 1 else ""
    return f"{statistics.median(numbers):{style}}{ends}"


def ratios(match: Match, measured: Measured) -> list[float]:
    """One for each round."""
    ours, theirs = (measured[run] for run in runs_of(match))
    return [our / their for our, their in zip(ours, theirs, strict=True)]


def cells(contest: Contest, measured: Measured) -> str:
    rows = ([str(match.cell),
             *(spread([each / 1e6 for each in measured[run]], ".3g") for run in runs_of(match)),
             spread(ratios(match, measured))] for match in contest.matches)
    return f"## {contest.title}\n\n" + table(["Cell", "Ours, Mops/s", "Theirs, Mops/s", "Ratio"], rows)


def summary(contests: list[Contest], measured: Measured) -> str:
    return table(["Ratio of throughput", "Target", "Geometric mean", "Lowest cell", "By structure"],
                 (list(_summary(contest, measured)) for contest in contests))


def _summary(contest: Contest, measured: Measured) -> Iterator[str]:
    medians = {match: statistics.median(ratios(match, measured)) for match in contest.matches}
    lowest = min(medians, key=medians.__getitem__)

    def mean(ds: str = "") -> str:
        chosen = (ratio for match, ratio in medians.items() if ds in ("", match.cell.ds))
        return f"{statistics.geometric_mean(chosen):.2f}"

    yield from (contest.title, contest.target, mean(), f"{spread(ratios(lowest, measured))}, {lowest.cell}")
    yield ", ".join(f"{ds} {mean(ds)}" for ds in dict.fromkeys(match.cell.ds for match in medians))
