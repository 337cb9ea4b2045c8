"""The likelihood with S = I - sum(rho W) and R = I - sum(lam M), and its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Mask, stack_rows, triangle
from ..matrices.matrix import SpatialMatrix
from ..matrices.mixed_logdet import MixedLogdet
from ..solvers.simplex import nonnegative_minimum
from .concentrated import gaussian_loglik

BLOCK_ROWS = 100_000
MARGIN = 5e-7  # of the range, left free at its end
MOST_STEPS = 60
SETTLED = 1e-9  # gain in log-likelihood
LAST_STEP = 1e-5  # a gain so small that the next would be below SETTLED


@dataclass(frozen=True)
class MixedLikelihood:
    """The data reduced to a few rows, for any mixture of some matrices.

    `blocks` stands for Z = [X, each Wy, y] and then each MZ. Parameters are listed
    lags first. `key` is as in `probes`.
    """

    blocks: Array
    lags: Sequence[SpatialMatrix]
    errors: Sequence[SpatialMatrix]
    periods: int
    count: int
    key: Array

    @classmethod
    def of(
        cls,
        y: Array,
        x: Array,
        lags: Sequence[SpatialMatrix],
        errors: Sequence[SpatialMatrix],
        periods: int,
        count: int,
    ) -> "MixedLikelihood":
        """Reduce y (n, T) and x (n, T, k), which have lost their fixed effects."""

        def reduced(times: slice) -> Array:
            part = y[:, times]
            z = np.dstack([x[:, times], *(w.lag(part) for w in lags), part])
            return triangle(stack_rows(np.dstack([z, *(m.lag(z) for m in errors)])))

        width = max(1, BLOCK_ROWS // len(y))
        parts = [reduced(slice(t, t + width)) for t in range(0, y.shape[1], width)]
        blocks = np.array(np.hsplit(triangle(np.vstack(parts)), 1 + len(errors)))
        return cls(blocks, lags, errors, periods, count, np.abs(y[:, 0]))

    @property
    def k(self) -> int:
        return self.blocks.shape[2] - len(self.lags) - 1

    def keeping(self, terms: Mask) -> "MixedLikelihood":
        """The model with some of the spatial terms."""
        lags, errors = map(np.flatnonzero, np.split(terms, [len(self.lags)]))
        columns = [*range(self.k), *(self.k + lags), -1]
        return MixedLikelihood(
            self.blocks[[0, *(1 + errors)]][:, :, columns],
            [self.lags[i] for i in lags.tolist()],
            [self.errors[i] for i in errors.tolist()],
            self.periods,
            self.count,
            self.key,
        )


class MixedPoint:
    """The likelihood at some rho and lam, with beta and sigma^2 at their best."""

    def __init__(self, likelihood: MixedLikelihood, values: Array) -> None:
        self.likelihood, self.values = likelihood, values
        rho, lam = np.split(values, [len(likelihood.lags)])
        k, blocks = likelihood.k, likelihood.blocks
        self._filtered = blocks[0] - np.tensordot(lam, blocks[1:], 1)
        self._q, self._r = np.linalg.qr(self._filtered[:, :k])
        target = self._filtered[:, -1] - self._filtered[:, k:-1] @ rho
        self.beta = np.linalg.solve(self._r, self._q.T @ target)
        self._e = target - self._q @ (self._q.T @ target)
        self._mu = (blocks[1:] @ np.concatenate([-self.beta, -rho, [1.0]])).T
        self.sig2 = float(self._e @ self._e) / likelihood.count
        self._logdets = (
            MixedLogdet(likelihood.lags, rho),
            MixedLogdet(likelihood.errors, lam),
        )
        self.logll = float(
            gaussian_loglik(self.sig2, likelihood.count)
            + likelihood.periods * sum(part.level for part in self._logdets)
        )

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The gradient and the observed information."""
        likelihood, q, e, mu = self.likelihood, self._q, self._e, self._mu
        k = likelihood.k
        rwy = self._filtered[:, k:-1]
        lagged_e = (e @ likelihood.blocks[1:]).T
        unexplained = rwy - q @ (q.T @ rwy)
        pull = np.linalg.solve(self._r.T, lagged_e[:k]) + q.T @ mu
        cross = lagged_e[k:-1] + rwy.T @ mu - (q.T @ rwy).T @ pull
        slope = np.append(e @ unexplained, e @ mu) / self.sig2
        bend = np.block(
            [[unexplained.T @ unexplained, cross], [cross.T, mu.T @ mu - pull.T @ pull]]
        )
        first, second = zip(
            *(part.derivatives(likelihood.key) for part in self._logdets), strict=True
        )
        information = (
            bend / self.sig2
            - 2 * np.outer(slope, slope) / likelihood.count
            - likelihood.periods * block_diag(*second)
        )
        return slope + likelihood.periods * np.concatenate(first), information


def climb(
    likelihood: MixedLikelihood, start: Array, ends: Array
) -> tuple[MixedPoint, bool]:
    """Newton's method from `start`: the top, and whether the search converged.

    Each parameter lies between zero and its entry in `ends`. The shares of their
    ranges that the parameters of one filter take sum to less than one.
    """
    is_lag = np.arange(len(ends)) < len(likelihood.lags)
    sides = np.array([side for side in (is_lag, ~is_lag) if side.any()], dtype=float)
    point = MixedPoint(likelihood, start)
    if not len(ends):
        return point, True
    for _ in range(MOST_STEPS):
        gradient, information = point.slopes
        gradient = gradient * ends
        information = _positive(information * np.outer(ends, ends))
        here = point.values / ends
        # The log-determinant falls steeply near the end, so go only part of the way.
        limits = np.minimum(0.9 + 0.1 * sides @ here, 1 - MARGIN)
        goal = nonnegative_minimum(
            information, -gradient - information @ here, sides, limits
        )
        step = np.where(goal < 1e-9, 0, goal) - here
        while gradient @ step > SETTLED:
            trial = MixedPoint(likelihood, (here + step) * ends)
            if trial.logll >= point.logll:
                point = trial
                break
            step /= 2
        if gradient @ step < LAST_STEP:
            return point, True
    return point, False


def _positive(matrix: Array) -> Array:
    bends, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(np.abs(bends), 1e-9)) @ axes.T
