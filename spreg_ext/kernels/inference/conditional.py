"""The distribution of the unknown outcomes, given the known ones.

With A = RS, the innovations are e = A (y - mu), so y has the sparse precision
Q = A'A / sigma^2. The best predictor is the filling that makes e shortest (Goulard,
Laurent and Thomas-Agnan 2017).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import Array, Mask, ranks
from ..matrices.filters import Filter
from ..matrices.iterative import iterate

EXACT_UNKNOWNS = 4000  # an exact variance takes one solve for each
FACTORISED_UNKNOWNS = 20_000  # above this, iterating is quicker than a factor
MOST_STEPS = 1000  # of an iteration, before it gives way to a factor
TOLERANCE, DRAW_TOLERANCE = 1e-13, 1e-4  # draws need only a few digits
DRAWS = 256  # they leave a standard error off by 1 or 2%
BLOCK = 32  # columns at a time


class Conditional:
    """Least squares on A_m, the columns of A for the units marked `unknown`.

    Arguments have a row for every unit, and results a row for each unknown one.
    """

    def __init__(self, lag: Filter, error: Filter, unknown: Mask) -> None:
        self.lag, self.error, self.unknown = lag, error, unknown
        self._iterates = (
            bool(unknown.sum() > FACTORISED_UNKNOWNS)
            or lag.is_series
            or error.is_series
        )

    def project(self, e: Array, tolerance: float = TOLERANCE) -> Array:
        """The change in the unknown outcomes that best produces the innovations e."""
        if self.unknown.all():
            return self.lag.solve(self.error.solve(e))
        return self._solve(self._columns.T @ e, tolerance)

    def solve(self, values: Array) -> Array:
        """(A_m'A_m)^-1 times the unknown units' rows."""
        if self.unknown.all():
            return self.project(self.error.solve(self.lag.solve(values, True), True))
        return self._solve(values[self.unknown])

    def variances(self, key: Array) -> Array:
        """The diagonal of (A_m'A_m)^-1. Draws are dealt by the rank of `key`."""
        places = np.flatnonzero(self.unknown)
        if not self.lag.terms and not self.error.terms:
            return np.ones(len(places))
        if len(places) <= EXACT_UNKNOWNS:
            return np.concatenate(list(self._exact_variances(places)))
        # A unit's variance given all the others is known, which leaves only the
        # variance of its conditional mean to the draws (Siden and others 2018).
        a = self._columns
        precision = a.multiply(a).sum(axis=0)[:, None]
        generator, order = np.random.default_rng(0), ranks(key)
        squares = np.zeros(len(places))
        for _ in range(DRAWS // BLOCK):
            signs = generator.integers(0, 2, (len(key), BLOCK))[order] * 2.0 - 1
            draws = self.project(signs, DRAW_TOLERANCE)
            squares += np.sum((draws - a.T @ (a @ draws) / precision) ** 2, axis=1)
        return 1 / precision[:, 0] + squares / DRAWS

    def _exact_variances(self, places: np.ndarray) -> Iterator[Array]:
        for start in range(0, len(places), BLOCK):
            block = places[start : start + BLOCK]
            units = np.zeros((len(self.unknown), len(block)))
            units[block, np.arange(len(block))] = 1
            yield self.solve(units)[start : start + BLOCK].diagonal().copy()

    @cached_property
    def _columns(self) -> sparse.csc_array:
        n = len(self.unknown)
        lag = self.lag.to_sparse(n).tocsc()[:, np.flatnonzero(self.unknown)]
        return (self.error.to_sparse(n) @ lag).tocsc()

    @cached_property
    def _solver(self) -> qdldl.Solver:
        return qdldl.Solver(sparse.csc_matrix(self._precision))

    @cached_property
    def _precision(self) -> sparse.csr_array:
        return (self._columns.T @ self._columns).tocsr()

    def _solve(self, values: Array, tolerance: float = TOLERANCE) -> Array:
        """Q reaches four links far, so on a large map its factor is the last resort."""
        columns = values.reshape(len(values), -1)
        if self._iterates:
            found = iterate(self._precision.dot, columns, True, tolerance, MOST_STEPS)
            if found is not None:
                return found.reshape(values.shape)
            self._iterates = False
        rows = np.array(columns.T, order="C")
        for row in rows:
            row[:] = self._solver.solve(row)
        return rows.T.reshape(values.shape)
