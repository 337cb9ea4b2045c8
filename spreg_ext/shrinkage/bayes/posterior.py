"""The steps of the Bayes estimate, on arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...kernels.arrays import Array, Indices, Mask
from ...kernels.inference.scores import Scores
from ...kernels.likelihood.batch import Term
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.parallel import one_blas_thread
from .horseshoe import horseshoe_posterior
from .ridge import ridge_posterior
from .spatial import Evidence, Standardised, net_of_first, shortened, spatial_posterior

EXACT = 1e-10  # share of y's variance below which the errors' is rounding
TAILS = 4.0  # the fewest degrees of freedom of the errors' t distribution
ROWS_A_DEGREE = 10  # every so many rows for each slope add a degree of freedom


@dataclass(frozen=True)
class Posterior:
    """`slopes` and their prior `variances` have a row a prior, on `data`'s scale."""

    data: Standardised
    k: int
    spatial: float
    spatial_variance: float
    slopes: Array
    variances: Array

    @classmethod
    @one_blas_thread()
    def of(
        cls,
        y: Array,
        x: Array,
        matrix: SpatialMatrix,
        term: Term,
        constant: bool,
        doubted: Mask | None,
        seed: int,
        rough: bool = False,
    ) -> Self:
        """For whitened y (n,) that varies, and x (n, k) with any constant first.

        `doubted` marks columns that have a scale of their own. `rough` is as in
        `spatial_posterior`.
        """
        data = Standardised.of(y, x, matrix, term, constant)
        densities = Evidence(data), data.constant_volume, matrix.logdet
        doubted = np.zeros(x.shape[1], bool) if doubted is None else doubted
        return cls.given(data, *spatial_posterior(*densities, rough), doubted, seed)

    @classmethod
    def given(
        cls, data: Standardised, value: float, variance: float, doubted: Mask, seed: int
    ) -> Self:
        """The slopes at one value of the spatial parameter."""
        known, doubted = (data, len(doubted), value, variance), doubted[data.order]
        if not len(data.order):
            return cls(*known, np.zeros((2, 0)), np.zeros((2, 0)))

        def problem(rows: Array) -> tuple[Array, Array, int]:
            rows = net_of_first(shortened(rows))
            return rows[:, :-1], rows[:, -1], data.count

        rows = data.filtered(value)
        pilot, _ = ridge_posterior(*problem(rows), np.zeros_like(doubted))
        weighted = problem(rows * np.sqrt(_outlier_weights(rows, pilot))[:, None])
        ridge = ridge_posterior(*weighted, doubted)
        horseshoe = horseshoe_posterior(*weighted, doubted, ridge[1], seed)
        return cls(*known, *np.stack([ridge, horseshoe], axis=1))

    @property
    def flat(self) -> Indices:
        """The columns that do not vary."""
        return np.setdiff1d(np.arange(self.data.constant, self.k), self.data.order)

    @property
    def parameters(self) -> Array:
        """beta and then the spatial parameter, in the user's units."""
        values = self._units @ np.append(self._standard, self.spatial)
        values[0] += self.data.means[-1]
        return values

    @property
    def sig2(self) -> float:
        """The mean square of the filtered residuals."""
        return self._mean_square * self.data.scales[-1] ** 2 * self.data.weight

    @cached_property
    def _mean_square(self) -> float:
        e = self._rows @ np.append(-self._standard, 1)
        return float(e @ e) / len(self.data.columns)

    @cached_property
    def df(self) -> float:
        """The effective parameters, the spatial one included."""
        x = self._rows[:, :-1]
        spent = np.sum(self._typical_inverse * (x.T @ x)) + 1
        return min(float(spent), len(self.data.columns) - 1.0)

    def covariance(self) -> Array:
        """The posterior's, taken for normal. It serves prediction, and not tests."""
        gap = np.append(0, self.slopes[0] - self.slopes[1]) / 2
        return self._covariance(self._typical_inverse, gap)

    def wide_error(self, robust: Callable[[Scores], Array] | None = None) -> Array:
        """The mean squared error where maximum likelihood does not exist.

        In its place stands the fit under a prior so wide that any one column could
        explain all of y. The step from that fit counts as error. `robust` gives the
        part that comes from the errors, and not from the prior, another covariance.
        """
        x, n = self._rows[:, :-1], len(self.data.columns)
        inverse = self._inverse(np.full(len(self.data.order), 1 / self._noise))
        step, excess = self._standard - inverse @ (self._rows[:, -1] @ x), 0 * inverse
        if robust:
            rows = self.data.filtered(self.spatial)
            e = rows @ np.append(-self._standard, 1) * np.sqrt(n / (n - self.df))
            excess = robust(Scores.influence(rows[:, :-1] @ inverse * e[:, None]))
            excess -= self._noise * inverse @ x.T @ x @ inverse
        vm = self._covariance(inverse, step, excess)
        vm[self.flat, self.flat] = np.nan
        return vm

    @cached_property
    def _rows(self) -> Array:
        return shortened(self.data.filtered(self.spatial))

    @property
    def _standard(self) -> Array:
        """The constant and the slopes, on `data`'s scale."""
        slopes, ones = self.slopes.mean(axis=0), self._rows[:, 0]
        left = self._rows[:, 1:] @ np.append(-slopes, 1)
        return np.append(ones @ left / (ones @ ones or 1), slopes)

    @cached_property
    def _typical_inverse(self) -> Array:
        """Under the mean of the two priors' variances, which leans to the wider one.

        The mean of their own inverses gives intervals that cover too little on real
        maps with more columns than rows.
        """
        return self._inverse(self.variances.mean(axis=0))

    @property
    def _noise(self) -> float:
        """The errors' variance, on `data`'s scale."""
        n = len(self.data.columns)
        return max(self._mean_square * n / (n - self.df), EXACT)

    def _inverse(self, variances: Array) -> Array:
        x, absent = self._rows[:, :-1], not self.data.constant
        precision = x.T @ x + np.diag(np.append(absent, 1 / variances))
        return np.asarray(np.linalg.inv(precision), float)

    def _covariance(
        self, inverse: Array, step: Array, excess: Array | float = 0
    ) -> Array:
        data, drift = self.data, np.zeros(len(inverse))
        if data.term == "lag":
            drift = -inverse @ (data.lagged[:, 0] @ data.columns[:, :-1])
        drift = np.append(drift, 1)
        vm = np.pad(self._noise * inverse + excess + np.outer(step, step), (0, 1))
        vm += self.spatial_variance * np.outer(drift, drift)
        return self._units @ vm @ self._units.T

    @cached_property
    def _units(self) -> Array:
        """The linear map from the constant, slopes and spatial parameter."""
        data = self.data
        units = np.zeros((self.k + 1, len(data.order) + 2))
        units[data.order, 1:-1] = np.diag(data.scales[-1] / data.scales[:-1])
        units[-1, -1] = 1
        if data.constant:
            units[0, :-1] = -data.means[:-1] @ units[data.order, :-1]
            units[0, 0] = data.scales[-1]
            units[0, -1] = -data.means[-1] * data.row_sum * (data.term == "lag")
        return units


def _outlier_weights(rows: Array, slopes: Array) -> Array:
    """Each row's precision if the errors follow Student's t, with a mean of one.

    One outlier can reverse a slope that few rows inform. With more rows a slope, the
    tails are thinner, since least squares then predicts best.
    """
    e = net_of_first(np.column_stack([rows[:, 0], rows[:, 1:] @ np.append(-slopes, 1)]))
    squares = e[:, 0] ** 2 + EXACT
    df, weights = TAILS + len(rows) / len(slopes) / ROWS_A_DEGREE, np.ones(len(rows))
    for _ in range(10):
        weights = (df + 1) / (df + squares / np.mean(weights * squares))
    return weights / weights.mean()
