"""What the trials on the two sides of a claim, or of its control, can show."""

import math
from dataclasses import dataclass, field

import pandas
from pandas import DataFrame, Series

from experiments import estimates
from experiments.estimates import Estimate
from experiments.formats import columns
from experiments.formats.manifest import Claim, Contrast
from experiments.formats.text import counted

from ..data import labels, like_for_like, observations

_SIDES = ["of", "over"]
_DISTINGUISHING = ("ds", "reclaimer", "revision", "allocator", "free_policy", "workload", "key_range", "dist",
                   "threads", "stalled", *columns.LATER_SETTINGS, "duration_s", "ops_limit")
# A point is not steady if more than this share of its trials is not. The driver lets one trial put off the
# same share of its frees. If a single trial were enough, more rounds would decide fewer claims.
_UNSTEADY_SHARE = 0.25


@dataclass
class Evidence:
    # The trials of each point that has a ratio, with the columns `point`, from 0, and `side`.
    trials: DataFrame = field(default_factory=DataFrame)
    points: list[Estimate] = field(default_factory=list)
    overall: Estimate | None = None
    flaw: str = ""  # Why it can decide nothing.
    cut_short: int = 0  # Trials that reached the memory limit, and so give a bound.
    unsteady: int = 0  # Trials that were not steady, where that matters to the claim.

    def name(self, point: int) -> str:
        """By the settings that tell it from the others."""
        first = self.trials.drop_duplicates(["point", "side"])
        upper, lower = (first[first["side"] == side] for side in _SIDES)
        of, over = upper.iloc[point], lower.iloc[point]
        words = [labels.phrase(name, of[name], of.get("ds_kind", ""))
                 for name in observations.varying(upper, _DISTINGUISHING)]
        words += [f"over {labels.phrase(name, over[name])}"
                  for name in observations.varying(lower, _DISTINGUISHING)
                  if over[name] and over[name] != of[name]]
        return ", ".join(filter(None, words))

    def garbage_gap(self) -> like_for_like.Gap | None:
        if not self.points:
            return None
        return like_for_like.widest_gap(self.trials, self.trials["side"], self.trials["point"])


def _values(by_id: DataFrame, metric: str) -> Series:
    """For a trial that reached the memory limit, how much memory it took at the least."""
    if metric not in columns.MEMORY_METRICS:
        return observations.comparable(by_id, metric)
    values = observations.reported(by_id, metric)
    if metric == "peak_rss_kb" and values.max() > 0:
        # The kernel killed it, which it did not do to any trial that has a number.
        values = values.mask(by_id["full"] & values.isna(), values.max())
    return values.mask(by_id["failed"])


def _opened(estimate: Estimate, cut_short: set[str]) -> Estimate:
    """A side that was cut short could have grown any larger."""
    if not estimate.interval:
        return estimate
    low, high = estimate.interval
    return Estimate(estimate.ratio,
                    (0 if "over" in cut_short else low, math.inf if "of" in cut_short else high))


def _unsteady(trials: DataFrame) -> str:
    """Why the points are not steady, if one is not."""
    points = trials.astype({"trial_id": object, "reclaimer": object}).groupby(["point", "side"]).agg(
        {"trial_id": "first", "reclaimer": "first", "unsteady": "mean"}).drop_duplicates("trial_id")
    bad = points.loc[points["unsteady"] > _UNSTEADY_SHARE, "reclaimer"]
    return (f"not steady: under {', '.join(sorted(set(bad)))}, freeing did not keep up with retiring at "
            f"{len(bad)} of its {len(points)} points") if len(bad) else ""


def _absent(ids: list[str], by_id: DataFrame, values: Series) -> str:
    lacking = values.reindex(ids).isna()
    count, full = lacking.sum(), by_id["full"].reindex(lacking.index[lacking], fill_value=False).sum()
    if full and full == count:
        return f"{full} of its {len(ids)} trials reached the memory limit, so were not steady"
    return f"{count} of its {counted(len(ids), 'trial')} have no value" if count else ""


def _rounds(contrasts: list[Contrast], values: Series) -> DataFrame:
    """The ids and values of both sides, in as many rounds as every point has, where it has a ratio."""
    rounds = DataFrame([(point, *pair) for point, each in enumerate(contrasts)
                        for pair in zip(each.of, each.over)], columns=["point", *_SIDES])
    rounds = rounds.assign(upper=values.reindex(rounds["of"]).to_numpy(),
                           lower=values.reindex(rounds["over"]).to_numpy()).dropna()
    if rounds.empty:
        return rounds
    rounds = rounds.groupby("point").head(rounds["point"].value_counts().min())
    rounds = rounds[(rounds.groupby("point")[["upper", "lower"]].transform("sum") > 0).all(axis=1)]
    return rounds.assign(point=pandas.factorize(rounds["point"])[0])


def weigh(claim: Claim, contrasts: list[Contrast], by_id: DataFrame) -> Evidence:
    if not contrasts:
        return Evidence(flaw="the experiment has no trials for it here")
    values = _values(by_id, claim.y)
    rounds = _rounds(contrasts, values)
    samples = [(own["upper"].tolist(), own["lower"].tolist()) for _, own in rounds.groupby("point")]
    ids = list(dict.fromkeys(each for contrast in contrasts for each in contrast.of + contrast.over))
    found = Evidence(flaw=_absent(ids, by_id, values))
    if len(samples) < len(contrasts):
        found.flaw = found.flaw or "a point is zero, so it has no ratio"
    if not samples:
        return found
    sides = rounds.melt("point", _SIDES, "side", "id")
    found.trials = by_id.loc[sides["id"]].reset_index(drop=True).assign(**sides[["point", "side"]])
    cut, anytime = sides[~found.trials["ok"]], claim.precision > 0
    found.points = [_opened(each, set(cut["side"][cut["point"] == point]) if len(cut) else set())
                    for point, each in enumerate(estimates.each_point(samples, anytime))]
    found.overall = _opened(estimates.estimate(samples, claim.summary, anytime), set(cut["side"]))
    found.cut_short = cut["id"].nunique()
    if claim.y in columns.SPEED_METRICS and not claim.allow_unsteady and found.trials["unsteady"].any():
        found.unsteady = found.trials.loc[found.trials["unsteady"], "trial_id"].nunique()
        found.flaw = found.flaw or _unsteady(found.trials)
    if not found.overall.interval:
        found.flaw = found.flaw or "an interval takes two trials a point"
    return found
