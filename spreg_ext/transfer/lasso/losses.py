"""The two losses, on any number of regions.

Near any theta, each loss is a least-squares problem. The lasso works on that one, and
needs to know nothing else about the loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.arrays import Array, Indices, triangle
from ...kernels.solvers.projection import least_squares, project
from ...kernels.solvers.twosls import instrumented
from ..regions.region import Region
from .logdet import Expansion, Jacobian, merged

NEWTON_STEPS = 100
TINY = 1e-300


@dataclass(frozen=True)
class Working:
    """Least squares of `outcome` on `design`, standing for `count` observations."""

    design: Array
    outcome: Array
    count: int


class Loss(ABC):
    """A loss on regions that share theta, each with its own intercept."""

    def __init__(self, regions: Sequence[Region]) -> None:
        self.regions, self.k = regions, regions[0].k
        self.n = sum(region.n for region in regions)
        self.count = sum(region.count for region in regions)
        designs = [region.design for region in regions]
        self.design = designs[0] if len(designs) == 1 else np.vstack(designs)
        self.y = np.concatenate([region.y for region in regions])
        self.lag_columns = np.arange(self.k, self.design.shape[1])

    @abstractmethod
    def working(self, theta: Array) -> Working:
        """The least-squares problem that matches the loss near theta."""

    @abstractmethod
    def each_working(self, theta: Array) -> list[Working]:
        """The same for each region on its own."""

    @abstractmethod
    def refit(self, support: Indices, offset: Array) -> Array:
        """The best theta that differs from `offset` only on `support`."""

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


class Likelihood(Loss):
    """The Gaussian likelihood with one variance. rho also stays `within` a range."""

    def __init__(self, regions: Sequence[Region], within: Jacobian | None) -> None:
        super().__init__(regions)
        self._jacobians = merged([r.jacobian for r in regions if r.jacobian])
        self._ranges = [*self._jacobians, *([within] if within else [])]

    def working(self, theta: Array) -> Working:
        if (far := self.reach(theta[self.k :])) > 1:
            # Another region's estimate can lie outside the range of these weights.
            theta = np.append(theta[: self.k], 0.9 / far * theta[self.k :])
        # The likelihood is a sum of squares of e * exp(-logdet / n). Its slope in rho
        # gives new columns for Wy, and a row for each lag adds the bend that is left.
        _, slope, bend = self._expand(theta[self.k :])
        e, lags = self.residuals(theta), len(slope)
        values, axes = np.linalg.eigh(-bend - np.outer(slope, slope) / self.n)
        design = np.vstack([self.design, np.zeros((lags, len(theta)))])
        design[:-lags, self.k :] += np.outer(e, slope / self.n)
        design[-lags:, self.k :] = (axes * np.sqrt(values.clip(0) * (e @ e) / self.n)).T
        outcome = np.append(e, np.zeros(lags)) + design @ theta
        return Working(design, outcome, self.count)

    def each_working(self, theta: Array) -> list[Working]:
        return [Likelihood([region], None).working(theta) for region in self.regions]

    def refit(self, support: Indices, offset: Array) -> Array:
        columns, free = support[support < self.k], support[support >= self.k] - self.k
        x, lags = self.design[:, columns], self.design[:, self.k :]
        ends = np.column_stack([self.residuals(offset) + lags @ offset[self.k :], lags])
        slopes = least_squares(x, ends)
        left = triangle(ends - x @ slopes)
        theta = offset.copy()
        theta[self.k :] = self._search(left, offset[self.k :], free)
        theta[columns] += slopes @ np.append(1, -theta[self.k :])
        return theta

    def deviance(self, theta: Array) -> float:
        logdet = self._expand(theta[self.k :])[0]
        return float(self.n * np.log(self.variance(theta) + TINY) - 2 * logdet)

    def toward(self, theta: Array, goal: Array) -> Array:
        while self.reach(goal[self.k :]) > 1 and not np.allclose(goal, theta, 1e-15, 0):
            goal = (goal + theta) / 2
        return goal

    def reach(self, rho: Array) -> float:
        return max(jacobian.reach(rho) for jacobian in self._ranges)

    def _expand(self, rho: Array) -> Expansion:
        values, slopes, bends = zip(
            *(jacobian.expand(rho) for jacobian in self._jacobians), strict=True
        )
        return sum(values), np.sum(slopes, axis=0), np.sum(bends, axis=0)

    def _search(self, left: Array, rho: Array, free: Indices) -> Array:
        """Newton's steps in the free lags. `left` is [y, Wy] net of the regressors."""
        lags = left[:, 1:][:, free]

        def state(rho: Array) -> tuple[float, Array]:
            e = left @ np.append(1, -rho)
            variance = e @ e / self.n + TINY
            logdet, slope, bend = self._expand(rho)
            slope, bend = slope[free], bend[np.ix_(free, free)]
            score = lags.T @ e / variance + slope
            # This is the Hessian at the peak, and is positive everywhere.
            tilted = lags + np.outer(e, slope / self.n)
            hessian = tilted.T @ tilted / variance - bend
            step = np.zeros(len(rho))
            step[free] = np.linalg.lstsq(
                hessian - np.outer(slope, slope) / self.n, score
            )[0]
            return self.n * np.log(variance) - 2 * logdet, step

        if not len(free):
            return rho
        deviance, step = state(rho)
        for _ in range(NEWTON_STEPS):
            if self.reach(step) < 1e-10:
                break
            if self.reach(rho + step) <= 1:
                lower, following = state(rho + step)
                if lower <= deviance + 1e-12 * abs(deviance):
                    rho, deviance, step = rho + step, lower, following
                    continue
            step = step / 2
        return rho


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

    def refit(self, support: Indices, offset: Array) -> Array:
        used = offset != 0
        used[support] = True
        columns, lags = support[support < self.k], support[support >= self.k]
        fitted = self.first_stage(np.flatnonzero(used))[:, lags - self.k]
        x, endogenous = self.design[:, columns], self.design[:, lags]
        theta = offset.copy()
        theta[support] += instrumented(self.residuals(offset), x, endogenous, fitted)
        return theta

    def deviance(self, theta: Array) -> float:
        e = self.y - self.working(theta).design @ theta
        return float(self.n * np.log(e @ e / self.n + TINY))
