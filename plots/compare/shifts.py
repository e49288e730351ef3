"""How far points moved between two runs, as logarithms, with intervals that hold all at once.

Trials come as a table with the columns `pair`, `run` (NEW or OLD), `round` and `y`, the logarithm of what was
measured. Results have the columns `shift` and `margin`, which is NaN without repeated trials.
An `error` is the chance that one of a result's intervals misses, and `drift` is added to every margin.
"""

import numpy
import pandas
import scipy  # Which loads its parts only when they are used.
from pandas import DataFrame, Series

from ..analysis import variances

NEW, OLD = 1, -1

_MOST_PASSES = 12


def paired(trials: DataFrame) -> DataFrame:
    """For two sides that ran together: in each round the new less the old, as the trials of a single side."""
    sides = trials.pivot_table("y", ["pair", "trial"], "run").reindex(columns=[NEW, OLD]).dropna()
    ratios = (sides[NEW] - sides[OLD]).rename("y").rename_axis(["pair", "round"]).reset_index()
    return ratios.assign(run=NEW)


def _summed(variance: Series, freedom: Series, by: object) -> tuple[Series, Series]:
    """The variance of a sum, and Satterthwaite's degrees of freedom. NaN if a term has none."""
    total = variance.groupby(by).sum().mask(variance.isna().groupby(by).any())
    return total, total ** 2 / (variance ** 2 / freedom).groupby(by).sum()


def _margin(variance: Series, freedom: Series, error: float) -> Series:
    return scipy.stats.t.isf(error / 2 / max(len(variance), 1), freedom) * numpy.sqrt(variance)


class Shifts:
    def __init__(self, trials: DataFrame, schemes: Series) -> None:
        """`schemes` has that of each pair."""
        sides = trials.groupby(["run", "pair"])["y"].agg(["mean", "var", "count"])
        moderated = [variances.moderated(own["var"], own["count"] - 1) for _, own in sides.groupby("run")]
        variance, freedom = (pandas.concat(each) for each in zip(*moderated))
        self._trials = trials
        self._shift = (sides["mean"] * sides.index.get_level_values("run")).groupby("pair").sum()
        self._variance, self._freedom = _summed(variance / sides["count"], freedom,
                                                sides.index.get_level_values("pair"))
        # Points of one scheme that scatter more than their trials explain have drifted each on its own.
        if self._variance.count() >= variances.ENOUGH_POINTS:
            scatter = (self._shift - self._shift.groupby(schemes).transform("median")).abs().median()
            self._variance += max(0, (scatter / scipy.stats.norm.ppf(0.75)) ** 2 - self._variance.median())

    def points(self, error: float, drift: float) -> DataFrame:
        return DataFrame({"shift": self._shift,
                          "margin": _margin(self._variance, self._freedom, error) + drift})

    def groups(self, group: Series, error: float, drift: float, rounds_swing: bool) -> DataFrame:
        """The mean of each group's points. `rounds_swing` if what a round has in common is still in them."""
        group = group[self._shift.index]
        size = group.value_counts()
        variance, freedom = _summed(self._variance / group.map(size) ** 2, self._freedom, group)
        of_rounds, rounds_freedom = self._between_rounds(group, size)
        excess = (of_rounds - variance).clip(lower=0)  # It is known only as well as there are rounds.
        freedom = (variance + excess) ** 2 / (variance ** 2 / freedom + excess ** 2 / rounds_freedom)
        margin = _margin(variance + excess, freedom, error)
        if rounds_swing:
            margin = numpy.maximum(margin, _margin(of_rounds, rounds_freedom, error))
        return DataFrame({"shift": self._shift.groupby(group).mean(), "margin": margin + drift,
                          "points": size})

    def _between_rounds(self, group: Series, size: Series) -> tuple[Series, Series]:
        """The variance of each group's shift, with a round as the unit of evidence."""
        trials, own = self._trials, self._trials["pair"].map(group).rename("group")
        point = trials.groupby(["run", "pair"])["y"]
        count = point.transform("count")
        share = (trials["y"] - point.transform("mean")) / numpy.sqrt(count * (count - 1)) / own.map(size)
        runs = (share.groupby([own, trials["run"], trials["round"]]).sum() ** 2).groupby(["group", "run"])
        variance = runs.sum().clip(lower=variances.LEAST)
        return _summed(variance, runs.count() - 1, variance.index.get_level_values("group"))


def is_change(found: DataFrame) -> Series:
    return found["shift"].abs() > found["margin"]


def _less_the_others(trials: DataFrame, pairs: DataFrame, steady: Series, least: int) -> DataFrame:
    """Each trial less the mean of the `steady` points of other schemes, in its place, round and run."""
    own = trials.join(pairs[["place", "scheme"]], on="pair")
    own["y"] -= own["pair"].map(own[own["run"] == OLD].groupby("pair")["y"].mean())
    own["counts"] = own["pair"].map(steady).astype(int)
    own["term"] = own["y"] * own["counts"]
    block = ["run", "round", "place"]
    others = (own.groupby(block)[["term", "counts"]].transform("sum")
              - own.groupby([*block, "scheme"])[["term", "counts"]].transform("sum"))
    net = own.assign(y=own["y"] - others["term"] / others["counts"])[others["counts"] >= least]
    return net[net.groupby("pair")["run"].transform("nunique") == 2]


def net_of_drift(trials: DataFrame, pairs: DataFrame, point_error: float, scheme_error: float,
                 drift: float) -> dict[str, DataFrame]:
    """By level, "point" and "scheme": shifts against the other schemes that ran back to back with them.

    Those are the ones whose binary is the same, if only some are. Otherwise it takes two to outvote a scheme.
    What turns out to have moved leaves them, the largest move first.
    `pairs` has `place`, `scheme` and `same`.
    """
    known = pairs["same"].nunique() == 2
    steady = pairs["same"] | (not known)
    for _ in range(_MOST_PASSES):
        if (net := _less_the_others(trials, pairs, steady, 1 if known else 2)).empty:
            return {}
        shifts = Shifts(net, pairs["scheme"])
        points = shifts.points(point_error, drift)
        schemes = shifts.groups(pairs["scheme"], scheme_error, drift, rounds_swing=False)
        # One that moved makes the others seem to, even while it is itself too noisy to show a change.
        places = pairs["place"][points.index]
        moved = points["shift"].abs()[steady[points.index]]
        moved = moved[places.isin(places[is_change(points) & steady[points.index]])[moved.index]]
        wholly = schemes[schemes.index.isin(pairs["scheme"][steady])]
        if len(moved):
            steady[moved.groupby(places).idxmax()] = False
        elif is_change(wholly).any():
            steady &= pairs["scheme"] != wholly["shift"].abs().idxmax()
        else:
            break
    return {"point": points, "scheme": schemes}
