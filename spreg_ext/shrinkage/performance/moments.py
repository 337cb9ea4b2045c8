"""Moments of the share g, when the statistic is non-central chi-square."""

import numpy as np
from scipy.special import exp1, gammainc, gammaincc, gammaln, xlogy

from ...kernels.arrays import Array
from ..stein.estimators import ESTIMATORS
from ..stein.options import STEIN_LEAST

REACH = 9  # standard deviations of the Poisson mixture; the rest weighs under 1e-15
MOST_TERMS = 400


def share_moments(p2: int, delta: float, critical: float) -> Array:
    """I[estimator, m, j] = E g^m, with p2 + 2j degrees of freedom; m, j in 0, 1, 2.

    A non-central chi-square is a Poisson mixture of central ones.
    """
    counts, weights = _poisson(delta / 2)
    half = p2 / 2 + np.arange(3)[:, None] + counts  # half the degrees of freedom
    moments = np.ones((len(ESTIMATORS), 3, 3))
    for m in (1, 2):
        none, whole = np.zeros_like(half), np.ones_like(half)
        stein = positive = np.full_like(half, np.nan)
        if p2 >= STEIN_LEAST:
            cut = (p2 - 2) / 2
            stein = cut**m * _inverse_moment(half, m, 0.0)
            positive = gammainc(half, cut) + cut**m * _inverse_moment(half, m, cut)
        pretest = gammainc(half, critical / 2)
        central = np.array([none, whole, none, whole, pretest, stein, positive])
        moments[:, m] = central @ weights
    if STEIN_LEAST <= p2 < 5:
        # 1 / T^2 has no mean, however little weight the mixture leaves near zero.
        moments[ESTIMATORS.index("stein"), 2, 0] = np.inf
    return moments


def _poisson(mean: float) -> tuple[Array, Array]:
    """The likely counts and their weights. A wide law is thinned evenly."""
    reach = REACH * np.sqrt(mean) + 30
    low = np.floor(max(mean - reach, 0))
    counts = np.arange(low, mean + reach, np.ceil(2 * reach / MOST_TERMS))
    logs = xlogy(counts, mean) - gammaln(counts + 1)
    weights = np.exp(logs - logs.max())
    return counts[weights > 0], weights[weights > 0] / weights.sum()


def _inverse_moment(shape: Array, m: int, cut: float) -> Array:
    """E[X^-m; X > cut] for a gamma variable X of this shape, which is 1.5 or more."""
    rest = shape - m
    falling = np.prod([shape - i for i in range(1, m + 1)], axis=0)
    usual = gammaincc(np.maximum(rest, 0.5), cut) / np.where(rest > 0, falling, 1)
    if cut == 0:
        return np.where(rest > 0, usual, np.inf)
    # SciPy's incomplete gamma function needs a positive shape. The rest is 0 or -1/2.
    at_half = 4 * (np.exp(-cut) / np.sqrt(np.pi * cut) - gammaincc(0.5, cut))
    return np.select([rest > 0, rest == 0], [usual, exp1(cut)], at_half)
