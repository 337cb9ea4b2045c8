"""A normal prior on standardised slopes, summed over a grid of its variance.

Variances are in units of sigma^2, which has Jeffreys' prior and is integrated out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ...kernels.arrays import Array, Mask

VARIANCES = np.logspace(-9, 6, 61)  # from no slope to least squares, four a decade
RATIOS = np.logspace(-4, 1, 6)  # of the doubted columns' variance to the others'
NULL = 1e-13  # an eigenvalue below this share of the largest is rounding


@dataclass(frozen=True)
class Spectrum:
    """A regression of y on X in the axes of X'X = axes @ diag(values) @ axes'.

    `moments` is axes' X'y and `squares` is y'y, with a column for each outcome. The
    data has `count` degrees of freedom. Axes along which X is zero are left out.
    """

    values: Array
    axes: Array
    moments: Array
    squares: Array
    count: int

    @classmethod
    def of(cls, x: Array, y: Array, count: int) -> Self:
        is_wide = x.shape[1] > len(x)
        values, axes = np.linalg.eigh(x @ x.T if is_wide else x.T @ x)
        kept = values > NULL * values.max(initial=0)
        values, axes = values[kept], axes[:, kept]
        if is_wide:
            axes = x.T @ axes / np.sqrt(values)
        return cls(values, axes, axes.T @ (x.T @ y), np.sum(y**2, axis=0), count)

    @property
    def damping(self) -> Array:
        """(variances, axes): what turns a moment into a posterior mean."""
        return 1 / (self.values + 1 / VARIANCES[:, None])

    def evidence(self) -> Array:
        """(variances, outcomes): the log of the marginal likelihood."""
        left = self.squares - self.damping @ self.moments**2
        volume = np.log1p(VARIANCES[:, None] * self.values).sum(axis=1, keepdims=True)
        left = np.maximum(left, NULL * self.squares + np.finfo(float).tiny)
        return -(volume + self.count * np.log(left)) / 2

    def total_evidence(self) -> Array:
        """For each outcome, `evidence` summed over the prior of the variance."""
        prior = log_prior(VARIANCES, len(self.axes))
        return logsumexp(self.evidence() + prior[:, None], axis=0)


def log_prior(variances: Array, k: int) -> Array:
    """A half-Cauchy scale, on a grid that is even in logs.

    Its median lets k columns explain as much as the errors do.
    """
    return np.log(variances) / 2 - np.log1p(max(k, 1) * variances)


def ridge_posterior(
    x: Array, y: Array, count: int, doubted: Mask
) -> tuple[Array, Array]:
    """The posterior mean of the slopes, and each one's typical prior variance."""
    k, is_split = x.shape[1], doubted.any() and not doubted.all()
    logs, means, variances = [], [], []
    for ratio in RATIOS if is_split else [1.0]:
        scales = np.where(doubted, np.sqrt(ratio), 1)
        spectrum = Spectrum.of(x * scales, y[:, None], count)
        prior = log_prior(VARIANCES, k) + is_split * log_prior(ratio * VARIANCES, k)
        logs.append(spectrum.evidence()[:, 0] + prior)
        means.append(spectrum.damping * spectrum.moments.T @ spectrum.axes.T * scales)
        variances.append(np.log(np.outer(VARIANCES, scales**2)))
    weights = softmax(np.concatenate(logs))
    return weights @ np.vstack(means), np.exp(weights @ np.vstack(variances))
