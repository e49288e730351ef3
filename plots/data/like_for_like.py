"""What a reader must know before comparing speeds: any scheme can buy speed with memory."""

from collections.abc import Mapping
from typing import NamedTuple

from pandas import DataFrame, Series

from experiments.formats.notation import short

from . import observations

_UNLIKE = 10


class Holding(NamedTuple):
    nodes: float
    scheme: str


class Gap(NamedTuple):
    factor: float
    most: Holding
    least: Holding

    @property
    def summary(self) -> str:
        return f"garbage differs up to {self.factor:,.0f}-fold"

    def __str__(self) -> str:
        return (f"{self.summary}: {self.most.scheme} holds {self.most.nodes:,.0f} nodes on average "
                f"where {self.least.scheme} holds {self.least.nodes:,.0f}")


def widest_gap(trials: DataFrame, point: Series, comparison: Series) -> Gap | None:
    """Among points that are shown together, in one comparison. Only a gap over tenfold.

    A scheme that is not meant to free has no part in it, and nor has a trial that is in no comparison.
    """
    scheme = trials["reclaimer"].astype(object)
    table = DataFrame({
        "comparison": comparison, "point": point,
        "nodes": observations.measured(trials, "garbage_avg").where(trials["frees"]),
        "scheme": scheme.mask(trials["free_policy"] == "amortized", scheme + " (amortized free)")}).dropna()
    held = table.groupby(["comparison", "point"]).agg({"nodes": "mean", "scheme": "first"})
    held["nodes"] = held["nodes"].clip(lower=1)
    ends = held.sort_values(["nodes", "scheme"]).groupby("comparison")
    gaps = (Gap(most[0] / least[0], Holding(*most), Holding(*least))
            for most, least in zip(ends.last().to_numpy(), ends.first().to_numpy()))
    return max((gap for gap in gaps if gap.factor > _UNLIKE and gap.most.scheme != gap.least.scheme),
               default=None)


def thresholds(trials: DataFrame, names: Mapping[str, str]) -> str:
    """Each scheme's main threshold as it was in force, which in some follows the number of threads."""
    by_threshold: dict[str, list[str]] = {}
    for scheme in sorted(set(observations.distinct(trials, "reclaimer")) & set(names)):
        sizes = observations.reported(trials, f"tunables.{names[scheme]}")[trials["reclaimer"] == scheme]
        if sizes.notna().any():
            span = " to ".join(dict.fromkeys(map(short, (sizes.min(), sizes.max()))))
            by_threshold.setdefault(f"{names[scheme]} {span}", []).append(scheme)
    return "; ".join(f"{', '.join(schemes)} {threshold}" for threshold, schemes in by_threshold.items())
