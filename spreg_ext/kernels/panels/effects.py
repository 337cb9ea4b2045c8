"""The fixed effects of a panel with gaps, whose rows are stacked in one column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Indices
from ..matrices.filters import Filter


@dataclass(frozen=True, eq=False)
class Cells:
    """The unit and the period of each row, as positions. Every position occurs."""

    units: Indices
    periods: Indices

    @cached_property
    def counts(self) -> Indices:
        """The number of periods in which each unit is present."""
        return np.bincount(self.units)

    def grid(self, values: Array | Indices, absent: float = np.nan) -> Array:
        """From (N, 1, ...) to (n, T, ...)."""
        shape = len(self.counts), int(self.periods.max()) + 1, *values.shape[2:]
        grid = np.full(shape, absent, dtype=float)
        grid[self.units, self.periods] = values[:, 0]
        return grid

    def unit_means(self, values: Array) -> Array:
        """Each unit's mean, along the first axis."""
        return _times(_indicators(self.units).T / self.counts[:, None], values)

    def remove_effects(self, values: Array, time_effects: bool = False) -> Array:
        """The residuals on the dummies. A second pass clears the first's rounding."""
        projection = Projection(Dummies(self, time_effects))
        return projection.apply(projection.apply(values))


def renumbered(units: Indices, periods: Indices) -> tuple[Indices, Indices, Cells]:
    """The units and the periods that occur, and each row's position among them."""
    (units, by_unit), (periods, by_period) = (
        np.unique(codes, return_inverse=True) for codes in (units, periods)
    )
    return units, periods, Cells(by_unit, by_period)


class Dummies:
    """D, of full rank: a column for each unit, then for each period in `timed`.

    Where rows were multiplied by `scale`, the periods' columns are too. The units'
    need not be, since a unit has one scale.
    """

    def __init__(
        self, cells: Cells, time_effects: bool, scale: Array | None = None
    ) -> None:
        self.cells = cells
        self.scale = np.ones(len(cells.units)) if scale is None else scale
        self.by_unit, self.by_period = map(_indicators, (cells.units, cells.periods))
        self.timed = np.zeros(0, np.intp)
        if time_effects:
            # Periods that share units have one level in common with those units.
            shared = self.by_period.T @ self.by_unit
            groups = connected_components(shared @ shared.T)[1]
            firsts = np.unique(groups, return_index=True)[1]
            self.timed = np.delete(np.arange(len(groups)), firsts)
        timed = sparse.diags_array(self.scale) @ self.by_period[:, self.timed]
        parts = [self.by_unit, timed]
        self.csr = sparse.hstack(parts, format="csr")

    @property
    def count(self) -> int:
        """The number of observations that the effects leave."""
        return int(self.csr.shape[0] - self.csr.shape[1])

    def split(self, effects: Array) -> tuple[Array, Array]:
        """The units' effects, and the periods', which are made to sum to zero."""
        units, periods = self.by_unit.shape[1], self.by_period.shape[1]
        by_time = np.zeros((periods, *effects.shape[1:]))
        by_time[self.timed] = effects[units:]
        level = by_time.mean(axis=0)
        by_unit = (effects[:units].T / self.cells.unit_means(self.scale)).T
        return by_unit + level, by_time - level


class Projection:
    """Q = I - RD (D'R'RD)^-1 D'R', by a sparse factor. It is as short-lived as R.

    Every method acts along the first axis of an array of any shape.
    """

    def __init__(self, dummies: Dummies, error: Filter | None = None) -> None:
        self.dummies, self.error = dummies, error or Filter()
        self.filtered = dummies.csr
        for matrix, value in self.error.terms:
            self.filtered = self.filtered - value * (matrix.csr @ dummies.csr)
        self._gram = self.filtered.T @ self.filtered
        self._solver = _factor(self._gram)

    def solve(self, values: Array) -> Array:
        """Multiply by (D'R'RD)^-1."""
        rows = np.array(values.reshape(len(values), -1).T, order="C")
        for row in rows:
            row[:] = self._solver.solve(row)
        return rows.T.reshape(values.shape)

    def apply(self, e: Array) -> Array:
        """Qe."""
        return e - _times(self.filtered, self.solve(_times(self.filtered.T, e)))

    def effects(self, u: Array) -> Array:
        """The generalised least-squares effects in u, a row for each column of D."""
        return self.solve(_times(self.filtered.T, self.error.apply(u)))

    def remove(self, u: Array) -> Array:
        """u without those effects. R times it is QRu."""
        return u - _times(self.dummies.csr, self.effects(u))

    def logdet(self) -> float:
        """log|D'R'RD|."""
        return _logdet(self._solver)

    def trace(self, right: sparse.csr_array, step: float) -> float:
        """tr((D'R'RD)^-1 D'R' right D), as the slope of a log-determinant."""
        turn = self.filtered.T @ (right @ self.dummies.csr)
        turn = step / 2 * (turn + turn.T)
        above, below = (_logdet(_factor(self._gram + s * turn)) for s in (1, -1))
        return (above - below) / (2 * step)


def _indicators(codes: Indices) -> sparse.csr_array:
    rows = len(codes)
    return sparse.csr_array((np.ones(rows), codes, np.arange(rows + 1)))


def _times(matrix: sparse.sparray, values: Array) -> Array:
    product = matrix @ values.reshape(len(values), -1)
    return product.reshape(len(product), *values.shape[1:])


def _factor(gram: sparse.sparray) -> qdldl.Solver:
    return qdldl.Solver(sparse.csc_matrix(sparse.triu(gram)), upper=True)


def _logdet(solver: qdldl.Solver) -> float:
    return float(np.log(np.abs(solver.factors()[1])).sum())
