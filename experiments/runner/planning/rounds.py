"""How many rounds each figure gets: its `trials`, and with `precision` more until its intervals are narrow.

The answer follows from the saved rows alone, so a run that is resumed stops where one in one piece would.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ... import estimates
from ...formats.columns import Row, comparable
from ...formats.manifest import Claim, Contrast
from ..config.experiment import Sweep
from . import order
from .plan import Plan, Trial, grouped, without_revision

_SPENT = "warning: max_trials is spent"


@dataclass
class Rounds:
    due: dict[str, int]  # By figure. A round is due only once those before it have run.
    unmet: list[str] = field(default_factory=list)  # What the budget left too wide.


def is_about_budget(warning: str) -> bool:
    """Such a warning may stop being true, unlike one about how the rows were measured."""
    return warning.startswith(_SPENT)


def _versions(plan: Plan, sweep: Sweep) -> list[list[Trial]]:
    """The trials of each point that runs at several revisions."""
    points = grouped(plan.in_order([sweep.figure.name]), without_revision).values()
    return [trials for trials in points if len({trial.point for trial in trials}) > 1]


def _own_comparisons(sweep: Sweep, compared: list[list[Trial]]) -> Iterator[Claim]:
    """Among each list of trials: every point over the first, and a point that is alone over nothing."""
    for trials in compared:
        first, *others = ([trial.id for trial in point]
                          for point in grouped(trials, lambda trial: trial.point).values())
        for contrast in [Contrast(each, first) for each in others] or [Contrast(first, [])]:
            yield Claim(f"the figure {sweep.figure.name}", figures=[sweep.figure.name], contrasts=[contrast],
                        y=(sweep.figure.y or [Claim.y])[0], precision=sweep.precision)


def _is_wide(claim: Claim, rounds: int, by_id: Mapping[str, Row]) -> bool:
    """Whether the claim's interval after so many rounds is wider than its precision.

    It is not while a trial has yet to run, nor if a trial has no value, which no further round would mend.
    """
    def values(ids: list[str]) -> list[float]:
        found = (comparable(by_id[each], claim.y) if each in by_id else None for each in ids[:rounds])
        return [number for number in found if number is not None] if ids else [1.0] * rounds

    samples = [(values(each.of), values(each.over)) for each in claim.contrasts]
    if any(len(side) < rounds or sum(side) <= 0 for sample in samples for side in sample):
        return False
    return not estimates.estimate(samples, claim.summary, anytime=True).is_within(claim.precision)


def decide(plan: Plan, sweeps: list[Sweep], claims: list[Claim], rows: list[Row]) -> Rounds:
    least = {sweep.figure.name: sweep.trials for sweep in sweeps}
    found = Rounds(dict(least))
    watched = [claim for claim in claims if claim.precision and claim.contrasts]
    claimed = {name for claim in watched for name in claim.figures}
    for sweep in sweeps:
        if sweep.precision:
            series = [] if sweep.figure.name in claimed else order.side_by_side(plan, sweep.figure)
            watched += _own_comparisons(sweep, _versions(plan, sweep) or series)
    by_id = {row["trial_id"]: row for row in rows}
    for claim in watched:
        budget = min(len(side) for each in claim.contrasts for side in (each.of, each.over) if side)
        count = min(budget, *(least[name] for name in claim.figures))
        while (wide := _is_wide(claim, count, by_id)) and count < budget:
            count += 1
        if wide:
            found.unmet.append(f"{_SPENT}: after {budget} rounds, {claim.name} has an interval that reaches "
                               f"further than {100 * claim.precision:g}%")
        found.due |= {name: max(found.due[name], count) for name in claim.figures}
    return found
