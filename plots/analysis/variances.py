"""Variances that are estimated from only a few trials each."""

import math

import numpy
import scipy  # Which loads its parts only when they are used.
from pandas import Series

ENOUGH_POINTS = 6  # To learn from their spread.
LEAST = 1e-10  # Rows that were rounded can agree exactly.

_MOST_BORROWED = 20  # Degrees of freedom.


def moderated(variance: Series, freedom: Series) -> tuple[Series, Series]:
    """A few trials may agree by chance, so each variance borrows from the others as far as they are alike.

    Returns the variances with their degrees of freedom. After Smyth: "Linear Models and Empirical Bayes
    Methods for Assessing Differential Expression in Microarray Experiments", 2004. SciPy has no such
    estimate.
    """
    variance = variance.clip(lower=LEAST)
    if variance.count() < ENOUGH_POINTS:
        return variance, freedom
    half = freedom[variance.notna()] / 2
    logs = numpy.log(variance.dropna()) - scipy.special.digamma(half) + numpy.log(half)
    excess = logs.var() - scipy.special.polygamma(1, half).mean()
    borrowed = min(_MOST_BORROWED, half.sum())
    if excess > scipy.special.polygamma(1, borrowed / 2):
        borrowed = scipy.optimize.brentq(lambda each: scipy.special.polygamma(1, each / 2) - excess, 1e-3,
                                         borrowed)
    prior = math.exp(logs.mean() + scipy.special.digamma(borrowed / 2) - math.log(borrowed / 2))
    return (borrowed * prior + freedom * variance) / (borrowed + freedom), freedom + borrowed
