"""Which schemes the trials cannot tell from the fastest. A table has a row for each round, and a column of
speeds for each scheme."""

import numpy
import scipy
from pandas import DataFrame

from experiments.estimates import ERROR

from . import variances


def with_best(speeds: DataFrame) -> list[str]:
    """The schemes that are not shown to be slower than the one that leads, with that one.

    The truly fastest is among them with 95% confidence. With a single round nothing is shown.
    """
    speeds = speeds.loc[:, speeds.max() > 0] if speeds.max().max() > 0 else speeds
    logs = numpy.log(speeds.clip(lower=variances.LEAST))
    if logs.shape[1] < 2:
        return list(logs)
    leader = speeds.mean().idxmax()
    behind = logs.drop(columns=leader).rsub(logs[leader], axis=0)
    variance, freedom = variances.moderated(behind.var(), behind.count() - 1)
    margin = scipy.stats.t.isf(ERROR / behind.shape[1], freedom) * numpy.sqrt(variance / behind.count())
    return [leader, *behind.columns[~(behind.mean() > margin)]]


def tiers(speeds: DataFrame) -> list[list[str]]:
    """The schemes of each tier cannot be told from the fastest that is in no earlier tier.

    A tier ends at the first scheme that is shown to be slower, so that a noisy one does not pass its betters.
    """
    left, found = list(speeds.mean().sort_values(ascending=False, kind="stable").index), []
    while left:
        tied = with_best(speeds[left])
        size = next((place for place, name in enumerate(left) if name not in tied), len(left))
        found.append(left[:size])
        left = left[size:]
    return found
