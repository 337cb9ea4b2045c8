"""The likelihood with S = I - sum(rho W) and R = I - sum(lam M), and its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Mask, joint_triangle, triangle
from ..matrices.matrix import SpatialMatrix
from ..matrices.mixed_logdet import LogdetSum
from ..solvers.simplex import nonnegative_minimum
from .concentrated import gaussian_loglik, profile
from .search import NO_GAIN, rounding

BLOCK_ROWS = 100_000  # reduced at a time, which bounds the memory
MARGIN = 5e-7  # of the range, left free at its end
MOST_STEPS = 100  # a guard; the search usually takes far fewer
SETTLED = 1e-11  # share of a parameter's range

Limits = tuple[Array, Array]


@dataclass(frozen=True)
class MixedLikelihood:
    """The data reduced to a few rows, for any mixture of some matrices.

    `blocks` stands for Z = [X, each Wy, y] and then each MZ. Parameters are listed
    lags first.
    """

    blocks: Array
    lags: LogdetSum
    errors: LogdetSum
    count: int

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
            return joint_triangle(z, *(m.lag(z) for m in errors))

        width = max(1, BLOCK_ROWS // len(y))
        parts = [reduced(slice(t, t + width)) for t in range(0, y.shape[1], width)]
        blocks = np.array(np.hsplit(triangle(np.vstack(parts)), 1 + len(errors)))
        lag, error = (LogdetSum([m], periods, np.abs(y[:, 0])) for m in (lags, errors))
        return cls(blocks, lag, error, count)

    def keeping(self, terms: Mask) -> "MixedLikelihood":
        """The model with some of the spatial terms."""
        lags, errors = map(np.flatnonzero, np.split(terms, [len(self.lags)]))
        k = self.blocks.shape[2] - len(self.lags) - 1
        blocks = self.blocks[[0, *(1 + errors)]][:, :, [*range(k), *(k + lags), -1]]
        return MixedLikelihood(
            blocks, self.lags.keeping(lags), self.errors.keeping(errors), self.count
        )


class MixedPoint:
    """The likelihood at some rho and lam, with beta and sigma^2 at their best."""

    def __init__(self, likelihood: MixedLikelihood, values: Array) -> None:
        self.values, count, lags = values, likelihood.count, len(likelihood.lags)
        self.beta, self.sig2, *self._slopes = profile(likelihood.blocks, values, count)
        self._logdets = [
            (part, side.at(values[part]))
            for side, part in (
                (likelihood.lags, slice(lags)),
                (likelihood.errors, slice(lags, None)),
            )
            if side
        ]
        level = sum(logdet.level for _, logdet in self._logdets)
        self.logll = float(gaussian_loglik(self.sig2, count) + level)

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The gradient and the observed information."""
        gradient, hessian = self._slopes
        for part, logdet in self._logdets:
            gradient[part] += logdet.derivatives[0]
            hessian[part, part] += logdet.derivatives[1]
        return gradient, -hessian


def reach(values: Array, limits: Limits) -> float:
    """The parameters' shares of their own ranges, summed. Up to 1 is stable."""
    return float(np.maximum(values / limits[0], values / limits[1]).sum())


def climb(
    likelihood: MixedLikelihood, start: Array, ends: Array
) -> tuple[MixedPoint, bool]:
    """The top where each parameter lies between zero and its entry in `ends`.

    Also returns whether the search converged. A step may cost many factorisations,
    so it stops once the next would gain less than about 1e-9.
    """
    return _climb(likelihood, start, np.diag(ends * (1 - MARGIN)), 1e-5)


def climb_freely(
    likelihood: MixedLikelihood,
    start: Array,
    free: Indices | None = None,
    limits: Limits | None = None,
) -> tuple[MixedPoint, bool]:
    """As `climb`, for parameters of either sign. Only those in `free` move."""
    limits = limits or tuple(
        np.hstack([likelihood.lags.limits, likelihood.errors.limits])
    )
    start, lags = start.astype(float), len(likelihood.lags)
    moves = slice(None) if free is None else free
    held = start.copy()
    held[moves] = 0
    shares, fixed = (np.maximum(v / limits[0], v / limits[1]) for v in (start, held))
    room = np.ones(len(start))
    for side in (slice(lags), slice(lags, None)):
        room[side] = left = max(1 - fixed[side].sum(), MARGIN)
        if (used := (shares - fixed)[side].sum()) > left * (1 + 1e-9):
            start[side] = held[side] + (start - held)[side] * 0.9 * left / used
    corners = np.hstack([np.diag(end * room)[:, moves] for end in limits])
    return _climb(likelihood, start, corners, 1e-9)


def _climb(
    likelihood: MixedLikelihood, start: Array, corners: Array, last_gain: float
) -> tuple[MixedPoint, bool]:
    """Newton's method. Each filter stays in the hull of zero and its `corners`.

    A corner is a column with one entry. A parameter that has none does not move.
    """
    point = MixedPoint(likelihood, start)
    if not corners.size:
        return point, True
    free = np.flatnonzero(corners.any(axis=1))
    is_lag = corners[: len(likelihood.lags)].any(axis=0)
    sides = np.array([side for side in (is_lag, ~is_lag) if side.any()], dtype=float)
    width = np.abs(corners[free]).max(axis=1)
    corners = corners[free] / width[:, None]
    for _ in range(MOST_STEPS):
        gradient, information = point.slopes
        if not np.isfinite(information).all():
            break
        gradient = gradient[free] * width
        information = information[free][:, free] * np.outer(width, width)
        here = point.values[free] / width
        step = _newton_goal(here, gradient, information, corners, sides) - here
        gain, noise = gradient @ step, rounding(point.logll, likelihood.count)
        while np.abs(step).max() > SETTLED:
            there = point.values.copy()
            there[free] = (here + step) * width
            trial = MixedPoint(likelihood, there)
            if trial.logll >= point.logll - noise:
                point = trial
                break
            if gradient @ step < last_gain:
                return point, bool(gain <= NO_GAIN + noise)
            step /= 2
        if gain <= max(last_gain, noise) or np.abs(step).max() <= SETTLED:
            return point, bool(gain <= NO_GAIN + noise or gain == gradient @ step)
    return point, False


def _newton_goal(
    here: Array, gradient: Array, information: Array, corners: Array, sides: Array
) -> Array:
    """The top of the quadratic model, within the hull."""
    bends, axes = np.linalg.eigh(information)
    bends = np.maximum(np.abs(bends), 1e-9)
    goal = here + axes @ (gradient @ axes / bends)
    ends = corners.sum(axis=0)
    shares, now = (np.maximum(v @ corners / ends**2, 0) for v in (goal, here))
    # The log-determinant falls steeply near the end, so go only part of the way.
    used = sides @ now
    limits = np.where(used > 1 - 1e-4, 1, 0.9 + 0.1 * used)
    if np.all(sides @ shares <= limits) and np.allclose(corners @ shares, goal, atol=0):
        return goal
    information = (axes * bends) @ axes.T
    slope = -(gradient + information @ here) @ corners
    shares = nonnegative_minimum(
        corners.T @ information @ corners, slope, sides, limits
    )
    shares[shares < 1e-9] = 0
    excess = np.maximum(sides @ shares, 1) @ sides
    return corners @ (shares / excess)
