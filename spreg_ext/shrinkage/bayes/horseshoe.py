"""The horseshoe prior, by the Gibbs sampler of Makalic and Schmidt (2016).

A slope's prior variance is sigma^2 times its own factor times that of its group. The
roots of both are half-Cauchy, so a few slopes can stay large while the rest vanish.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from ...kernels.arrays import Array, Mask
from .ridge import NULL, Spectrum

BURN_IN, STEPS = 40, 240  # short: it starts at the ridge, and averages means
LEAST, MOST = 1e-14, 1e9  # prior variances; the second is over X'X's largest value

# From prior variances and (2, k) normal draws to the slopes' conditional mean, a draw
# of their error for sigma = 1, and the part of y'y that is explained.
Step = Callable[[Array, Array], tuple[Array, Array, float]]


def horseshoe_posterior(
    x: Array, y: Array, count: int, doubted: Mask, start: Array, seed: int
) -> tuple[Array, Array]:
    """The posterior mean of the slopes, and each one's typical prior variance.

    The chain begins at the variances `start`, which are equal within each group.
    """
    k, squares = x.shape[1], y @ y
    _, firsts, group = np.unique(doubted, return_index=True, return_inverse=True)
    step = _wide_step(x, y) if k > 2 * len(x) else _tall_step(x, y)
    random = np.random.default_rng(seed)
    normals = random.standard_normal((STEPS, 2, k))
    for_own = random.standard_exponential((STEPS, 2, k))
    for_group = random.standard_exponential((STEPS, len(firsts)))
    gammas = random.standard_gamma((np.bincount(group) + 1) / 2, for_group.shape)
    chi_squares = random.chisquare(count, STEPS)

    own, shared, most = np.ones(k), start[firsts], MOST / max(np.sum(x**2), 1)
    means, variances = np.empty((2, STEPS, k))
    for i in range(STEPS):
        variances[i] = np.minimum(own * shared[group] + LEAST, most)
        means[i], error, explained = step(variances[i], normals[i])
        sig2 = max(squares - explained, NULL * squares) / chi_squares[i]
        sizes = (means[i] / np.sqrt(sig2) + error) ** 2 / 2
        own = (for_own[i, 0] * own / (1 + own) + sizes / shared[group]) / for_own[i, 1]
        pull = for_group[i] / (k + 1 / shared)
        shared = (pull + np.bincount(group, sizes / own)) / gammas[i]
    return means[BURN_IN:].mean(axis=0), np.exp(np.log(variances[BURN_IN:]).mean(0))


def _tall_step(x: Array, y: Array) -> Step:
    gram, moments = np.asfortranarray(x.T @ x), x.T @ y
    diagonal = np.diag_indices(len(gram))

    def step(variances: Array, normals: Array) -> tuple[Array, Array, float]:
        precision = gram.copy("F")
        precision[diagonal] += 1 / variances
        root = dpotrf(precision, lower=1, clean=0, overwrite_a=1)[0]
        normals[0] = half = dtrtrs(root, moments, lower=1)[0]
        mean, error = dtrtrs(root, normals.T, lower=1, trans=1)[0].T
        return mean, error, half @ half

    return step


def _wide_step(x: Array, y: Array) -> Step:
    """After Bhattacharya, Chakraborty and Mallick (2016): a system for the rows.

    Both draws are made for the columns, so the order of the rows does not matter.
    """
    spectrum = Spectrum.of(x, y[:, None], 0)
    lengths, axes = np.sqrt(spectrum.values), spectrum.axes.T
    x, y = lengths[:, None] * axes, spectrum.moments[:, 0] / lengths

    def step(variances: Array, normals: Array) -> tuple[Array, Array, float]:
        scales = np.sqrt(variances)
        scaled = x * scales
        root = dpotrf(scaled @ scaled.T + np.eye(len(x)))[0]
        outcomes = np.array([y, scaled @ normals[0] + axes @ normals[1]])
        solved = dpotrs(root, outcomes.T)[0].T
        mean, moved = solved @ x * variances
        return mean, scales * normals[0] - moved, y @ (y - solved[0])

    return step
