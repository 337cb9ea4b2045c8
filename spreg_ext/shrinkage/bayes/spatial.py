"""The standardised data under the filter, and the posterior of rho or lambda."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dpstrf
from scipy.special import softmax

from ...kernels.arrays import Array, Indices
from ...kernels.likelihood.batch import Term
from ...kernels.matrices.logdet import Curve
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.matrices.spectrum import EDGE, Unbounded
from .ridge import Spectrum

FLAT = 1e-12  # variation below this share of a column's size is rounding
FIRST_NODES = np.array([-0.9, -0.3, 0.2, 0.55, 0.8, 0.95])  # shares of the range
POSITIONS = np.linspace(-EDGE, EDGE, 7001)  # 0.002 apart: finer than the posterior
MOST_ROUNDS = 8  # each adds up to two nodes, and a node costs an eigenproblem
NEGLIGIBLE = 8.0  # in log density
NEGATIVE_SCALE = 0.25  # of the half-Cauchy prior below zero, as a share of the range
WIDEST = 3.0  # for weights without cycles, in reciprocals of a typical row's sum


@dataclass(frozen=True)
class Standardised:
    """`columns` is [1, X, y] with X and y centred and scaled; `lagged` is W times it.

    With observation weights the rows are whitened, the ones too, by weights that were
    divided by their mean, `weight`.

    Without a constant, the first column is zero and nothing is centred. X holds the
    columns `order` of the user's x: those that vary, by their correlation with y,
    which the signs of `scales` make positive. Random draws then follow the columns.
    """

    columns: Array
    lagged: Array
    means: Array
    scales: Array
    order: Indices
    row_sum: float
    constant: bool
    term: Term
    weight: float = 1.0

    @classmethod
    def of(
        cls, y: Array, x: Array, matrix: SpatialMatrix, term: Term, constant: bool
    ) -> Self:
        """From whitened data. The first column of x is the constant, if any."""
        ones = np.ones(len(y)) if matrix.scale is None else matrix.scale
        weight = float(ones @ ones) / len(y)
        z, ones = np.column_stack([x, y]), ones / np.sqrt(weight)
        sizes = np.maximum(z.max(axis=0), -z.min(axis=0))
        z /= np.where(sizes > 0, sizes, 1)
        sizes /= np.sqrt(weight)
        means = constant * (ones @ z) / len(z)
        z -= means if matrix.scale is None else np.outer(ones, means)
        spreads = np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
        varying = np.flatnonzero(spreads[:-1] > FLAT)
        links = (z[:, -1] @ z)[varying] / spreads[varying] / spreads[-1] / len(z)
        spreads[varying[links < -FLAT]] *= -1
        order = varying[np.argsort(-np.abs(links).round(10), kind="stable")]
        at = np.append(order, -1)
        columns = np.empty((len(z), len(at) + 1))
        columns[:, 0] = constant * ones
        np.divide(z.take(at, axis=1), spreads[at], out=columns[:, 1:])
        means, scales = (means * sizes)[at], (spreads * sizes)[at]
        lagged = matrix.lag(columns if term == "error" else columns[:, -1:])
        sums = matrix.plain.row_sums
        if term == "lag":  # unequal row sums give the level of y a part in its lag
            lagged[:, 0] += ones * (sums - sums.mean()) * means[-1] / scales[-1]
        model = float(sums.mean()), constant, term, weight
        return cls(columns, lagged, means, scales, order, *model)

    @property
    def count(self) -> int:
        return len(self.columns) - self.constant

    def filtered(self, value: float) -> Array:
        """[1, X, y] under the filter."""
        rows = self.columns.copy()
        rows[:, -self.lagged.shape[1] :] -= value * self.lagged
        return rows

    def constant_volume(self, values: Array) -> Array:
        """What a flat prior on the constant adds to the log of the evidence."""
        if not self.constant or self.term == "lag":
            return np.zeros(len(values))
        ones, sums = self.columns[:, 0], self.lagged[:, 0]
        mean = np.mean(ones * sums)
        variance = np.mean((sums - mean * ones) ** 2)
        return -np.log((1 - values * mean) ** 2 + values**2 * variance) / 2


class Evidence:
    """The ridge prior's marginal likelihood at values of the spatial parameter."""

    def __init__(self, data: Standardised) -> None:
        self._data = data
        rows = shortened(np.hstack([data.columns, data.lagged]))
        self._plain, self._lagged = np.hsplit(rows, [data.columns.shape[1]])

    def _rows(self, value: float) -> Array:
        """A few rows that stand for the filtered [X, y], net of the constant."""
        rows = self._plain.copy()
        rows[:, -self._lagged.shape[1] :] -= value * self._lagged
        return net_of_first(rows)

    def __call__(self, values: Array) -> Array:
        count = self._data.count
        if self._data.term == "error":
            each = (self._rows(value) for value in values)
            spectra = [Spectrum.of(r[:, :-1], r[:, -1:], count) for r in each]
            return np.concatenate([spectrum.total_evidence() for spectrum in spectra])
        rows = net_of_first(np.hstack([self._plain, self._lagged]))
        outcomes = rows[:, -2:-1] - values * rows[:, -1:]
        return Spectrum.of(rows[:, :-2], outcomes, count).total_evidence()


def net_of_first(rows: Array) -> Array:
    """The other columns, less their projections on the first."""
    first, others = rows[:, 0], rows[:, 1:]
    return others - np.outer(first, first @ others / (first @ first or 1))


def shortened(rows: Array) -> Array:
    """No more rows than columns, with the same inner products.

    A prior keeps the problem well posed, so Cholesky's quicker root serves.
    """
    if len(rows) <= rows.shape[1]:
        return rows
    root, pivots, rank, _ = dpstrf(rows.T @ rows)
    return np.triu(root[:rank])[:, np.argsort(pivots)]


def spatial_posterior(
    evidence: Callable[[Array], Array],
    known: Callable[[Array], Array],
    curve: Curve,
    rough: bool,
) -> tuple[float, float]:
    """The mean and variance, where the log density is `evidence + known + curve`.

    `evidence` is smooth but costly, so it is interpolated, through nodes that gather
    round the peak. `rough` saves the factorisations of the exact curve.
    """
    interval = curve.interval
    grid, (low, high) = interval.value(POSITIONS), interval.limits
    if isinstance(interval, Unbounded):  # a flat prior needs ends
        low, high = -WIDEST * interval.scale, WIDEST * interval.scale
        grid = np.linspace(low, high, len(grid))
    # Negative dependence is rare on maps, and comes by chance where rows are few.
    prior = -np.log1p((np.minimum(grid, 0) / (NEGATIVE_SCALE * high)) ** 2)
    rest = known(grid) + prior + np.log(np.gradient(grid))
    logdet, step = curve.rough(grid), 0.02 * min(-low, high)

    nodes = FIRST_NODES * np.where(FIRST_NODES < 0, -low, high)
    heights = evidence(nodes)
    for _ in range(MOST_ROUNDS):
        order = np.argsort(nodes)
        logs = CubicSpline(nodes[order], heights[order])(grid) + rest + logdet
        mean, variance = _moments(grid, logs)
        spread = max(np.sqrt(variance), step * np.sqrt(1.01 - mean / high))
        wanted = np.clip([mean - spread, mean + spread], low, high)
        new = wanted[np.abs(wanted[:, None] - nodes).min(axis=1) > 0.7 * spread]
        if not len(new):
            break
        nodes, heights = np.append(nodes, new), np.append(heights, evidence(new))
    if rough:
        return mean, variance
    # The error of the rough curve is tiny, and matters only where the posterior is.
    near = grid[logs > logs.max() - NEGLIGIBLE]
    at = np.linspace(near[0], near[-1], 25)
    return _moments(grid, logs + np.interp(grid, at, curve(at) - curve.rough(at)))


def _moments(grid: Array, logs: Array) -> tuple[float, float]:
    weights = softmax(logs)
    mean = weights @ grid
    return float(mean), float(weights @ (grid - mean) ** 2)
