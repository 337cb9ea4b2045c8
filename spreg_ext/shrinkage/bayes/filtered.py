"""The data without its units, order and signs, under any value of the filter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpstrf

from ...kernels.arrays import Array, Indices
from ...kernels.likelihood.batch import Term
from ...kernels.matrices.matrix import SpatialMatrix
from .ridge import Spectrum

FLAT = 1e-12  # variation below this share of a column's size is rounding


@dataclass(frozen=True)
class Standardised:
    """`columns` is [1, X, y] with X and y centred and scaled; `lagged` is W times it.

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

    @classmethod
    def of(
        cls, y: Array, x: Array, matrix: SpatialMatrix, term: Term, constant: bool
    ) -> Self:
        """The first column of x is the constant, if there is one."""
        z = np.column_stack([x, y])
        sizes = np.maximum(z.max(axis=0), -z.min(axis=0))
        z /= np.where(sizes > 0, sizes, 1)
        means = z.mean(axis=0) * constant
        z -= means
        spreads = np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
        varying = np.flatnonzero(spreads[:-1] > FLAT)
        links = (z[:, -1] @ z)[varying] / spreads[varying] / spreads[-1] / len(z)
        spreads[varying[links < -FLAT]] *= -1
        order = varying[np.argsort(-np.abs(links).round(10), kind="stable")]
        at = np.append(order, -1)
        columns = np.empty((len(z), len(at) + 1))
        columns[:, 0] = constant
        np.divide(z.take(at, axis=1), spreads[at], out=columns[:, 1:])
        means, scales = (means * sizes)[at], (spreads * sizes)[at]
        lagged = matrix.lag(columns if term == "error" else columns[:, -1:])
        sums = matrix.row_sums
        if term == "lag":  # unequal row sums give the level of y a part in its lag
            lagged[:, 0] += (sums - sums.mean()) * means[-1] / scales[-1]
        return cls(columns, lagged, means, scales, order, sums.mean(), constant, term)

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
        sums = self.lagged[:, 0]
        return -np.log((1 - values * sums.mean()) ** 2 + values**2 * sums.var()) / 2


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
