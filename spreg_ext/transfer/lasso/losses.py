"""The two losses, on any number of regions.

Near any theta, each loss is a least-squares problem. The lasso works on that one, and
needs to know nothing else about the loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.arrays import Array, Indices, triangle
from ...kernels.likelihood.mixed import MixedLikelihood, climb_freely, reach
from ...kernels.matrices.mixed_logdet import LogdetSum
from ...kernels.solvers.projection import least_squares, project
from ...kernels.solvers.twosls import instrumented
from ..regions.region import Region, stacked

TINY = 1e-300  # keeps the logarithm of an exact fit's variance finite


@dataclass(frozen=True)
class Working:
    """Least squares of `outcome` on `design`, standing for `count` observations."""

    design: Array
    outcome: Array
    count: int


class Loss(ABC):
    """A loss on regions that share theta, each with its own intercept.

    `rows` may stand for their stacked [x, Wy, y], with the same inner products.
    """

    def __init__(self, regions: Sequence[Region], rows: Array | None = None) -> None:
        self.regions, self.k = regions, regions[0].k
        self.n = sum(region.n for region in regions)
        self.count = sum(region.count for region in regions)
        rows = stacked(regions) if rows is None else rows
        self.design, self.y = rows[:, :-1], rows[:, -1].copy()

    @abstractmethod
    def working(self, theta: Array) -> Working:
        """The least-squares problem that matches the loss near theta."""

    @abstractmethod
    def each_working(self, theta: Array) -> list[Working]:
        """The same for each region on its own."""

    @abstractmethod
    def refit(
        self, support: Indices, offset: Array, near: Array | None = None
    ) -> tuple[Array, bool]:
        """The best theta that differs from `offset` only on `support`, if found.

        A search for it starts from `near`.
        """

    @abstractmethod
    def deviance(self, theta: Array) -> float:
        """Twice the loss on the scale of a log-likelihood, less a constant."""

    def toward(self, theta: Array, goal: Array) -> Array:
        """The goal, or a point on the way there if the loss ends before it."""
        return goal

    def residuals(self, theta: Array) -> Array:
        return self.y - self.design @ theta

    def variance(self, theta: Array) -> float:
        """The mean squared residual."""
        return float(np.sum(self.residuals(theta) ** 2)) / self.n


class LikelihoodLoss(Loss):
    """The Gaussian likelihood with one variance. rho suits the `target` too."""

    def __init__(
        self, regions: Sequence[Region], target: Region, rows: Array | None = None
    ) -> None:
        super().__init__(regions, rows)
        self._logdet = LogdetSum([r.logdet for r in regions if r.logdet])
        self._limits = LogdetSum(
            [r.logdet for r in (*regions, target) if r.logdet]
        ).limits

    def working(self, theta: Array) -> Working:
        if (far := reach(theta[self.k :], self._limits)) > 1:
            # Another region's estimate can lie outside the range of these weights.
            theta = np.append(theta[: self.k], 0.9 / far * theta[self.k :])
        # The likelihood is a sum of squares of e * exp(-logdet / n). Its slope in rho
        # gives new columns for Wy, and a row for each lag adds the rest of the Hessian.
        slope, hessian = self._logdet.at(theta[self.k :]).derivatives
        e, lags = self.residuals(theta), len(slope)
        values, axes = np.linalg.eigh(-hessian - np.outer(slope, slope) / self.n)
        design = np.zeros((len(e) + lags, len(theta)))
        design[:-lags] = self.design
        design[:-lags, self.k :] += np.outer(e, slope / self.n)
        design[-lags:, self.k :] = (axes * np.sqrt(values.clip(0) * (e @ e) / self.n)).T
        outcome = np.append(e, np.zeros(lags)) + design @ theta
        return Working(design, outcome, self.count)

    def each_working(self, theta: Array) -> list[Working]:
        return [
            LikelihoodLoss([region], region).working(theta) for region in self.regions
        ]

    def refit(
        self, support: Indices, offset: Array, near: Array | None = None
    ) -> tuple[Array, bool]:
        columns, free = support[support < self.k], support[support >= self.k] - self.k
        x, lags = self.design[:, columns], self.design[:, self.k :]
        ends = np.column_stack([lags, self.residuals(offset) + lags @ offset[self.k :]])
        slopes = least_squares(x, ends)
        left = triangle(ends - x @ slopes)
        likelihood = MixedLikelihood(left[None], self._logdet, LogdetSum([]), self.n)
        start = offset[self.k :].copy()
        if near is not None:
            start[free] = near[self.k + free]
        top, converged = climb_freely(likelihood, start, free, self._limits)
        theta = np.append(offset[: self.k], top.values)
        theta[columns] += slopes @ np.append(-top.values, 1)
        return theta, converged

    def deviance(self, theta: Array) -> float:
        logdet = self._logdet.at(theta[self.k :]).level
        return float(self.n * np.log(self.variance(theta) + TINY) - 2 * logdet)

    def toward(self, theta: Array, goal: Array) -> Array:
        while reach(goal[self.k :], self._limits) > 1 and not np.allclose(
            goal, theta, 1e-15, 0
        ):
            goal = (goal + theta) / 2
        return goal


class TwoStage(Loss):
    """Two-stage least squares.

    `fitted` is Wy after its first stage, a block of rows for each region. Without it,
    the instruments are x, W x and W W x on the columns that theta uses.
    """

    def __init__(self, regions: Sequence[Region], fitted: Array | None = None) -> None:
        super().__init__(regions)
        self._fitted = fitted

    def instruments(self, columns: Indices) -> Array:
        """The first and second lags of some columns of x."""
        blocks = [region.lagged[:, :, columns] for region in self.regions]
        return np.vstack([b.reshape(len(b), b.shape[1] * len(columns)) for b in blocks])

    def first_stage(self, support: Indices) -> Array:
        if self._fitted is not None:
            return self._fitted
        columns = support[support < self.k]
        instruments = np.hstack([self.design[:, columns], self.instruments(columns)])
        return project(self.design[:, self.k :], instruments)

    def working(self, theta: Array) -> Working:
        fitted = self.first_stage(np.flatnonzero(theta))
        design = np.hstack([self.design[:, : self.k], fitted])
        return Working(design, self.y, self.count)

    def each_working(self, theta: Array) -> list[Working]:
        ends = np.cumsum([len(region.root) for region in self.regions])
        designs = np.split(self.working(theta).design, ends[:-1])
        pairs = zip(designs, self.regions, strict=True)
        return [Working(design, region.y, region.count) for design, region in pairs]

    def refit(
        self, support: Indices, offset: Array, near: Array | None = None
    ) -> tuple[Array, bool]:
        used = offset != 0
        used[support] = True
        columns, lags = support[support < self.k], support[support >= self.k]
        fitted = self.first_stage(np.flatnonzero(used))[:, lags - self.k]
        x, endogenous = self.design[:, columns], self.design[:, lags]
        theta = offset.copy()
        theta[support] += instrumented(self.residuals(offset), x, endogenous, fitted)
        return theta, True

    def deviance(self, theta: Array) -> float:
        e = self.y - self.working(theta).design @ theta
        return float(self.n * np.log(e @ e / self.n + TINY))
