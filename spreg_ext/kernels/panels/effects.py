"""The fixed effects of a panel with gaps, whose rows are stacked in one column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ...exceptions import TooLargeError
from ..arrays import Array, Indices
from ..matrices.filters import Filter

REDUNDANT = 1e-9  # a dummy's unexplained share that is only a Gram matrix's rounding
MOST_WIDE = 8000  # dummies that span several units; their Gram matrix takes 500 MB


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


@dataclass(frozen=True, eq=False)
class FurtherEffect:
    """An effect for each group of units: one a period, or else a slope on `trend`.

    `groups` has a code for each unit, and `trend` a value for each period.
    """

    groups: Indices
    trend: Array
    by_period: bool

    def columns(self, units: Indices, periods: Indices) -> sparse.csr_array:
        """Its dummies, for rows with these units and periods."""
        width = len(self.trend) if self.by_period else 1
        codes = self.groups[units] * width + periods % width
        parts = self.trend[periods], codes, np.arange(len(units) + 1)
        return sparse.csr_array(parts, (len(units), (self.groups.max() + 1) * width))


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """Estimated effects: (n, ...) by unit, (T, ...) by period, (n, T, ...) further."""

    by_unit: Array
    by_time: Array
    further: Array | None = None

    def at(self, units: Indices, periods: Indices) -> Array:
        """Their sum in these cells. A new period, -1, has the mean effect of zero."""
        by_time = np.concatenate([self.by_time, 0 * self.by_time[:1]])
        total = self.by_unit[units] + by_time[periods]
        return total if self.further is None else total + self.further[units, periods]


class Dummies:
    """D, of full rank: the units' columns, the `further` ones, then those in `timed`.

    Where rows were multiplied by `scale`, the columns are too. The units' need not be,
    since a unit has one scale. `kept` lists the further columns that are not redundant.
    """

    def __init__(
        self,
        cells: Cells,
        time_effects: bool,
        scale: Array | None = None,
        further: Sequence[FurtherEffect] = (),
    ) -> None:
        self.cells, self.further = cells, tuple(further)
        self.scale = np.ones(len(cells.units)) if scale is None else scale
        self.by_unit, self.by_period = map(_indicators, (cells.units, cells.periods))
        self.timed = self.kept = np.zeros(0, np.intp)
        if time_effects:
            # Periods that share units have one level in common with those units.
            shared = self.by_period.T @ self.by_unit
            groups = connected_components(shared @ shared.T)[1]
            firsts = np.unique(groups, return_index=True)[1]
            self.timed = np.delete(np.arange(len(groups)), firsts)
        others = []
        if further:
            self.timed, self.kept = self._independent()
            others = [self._further(cells.units, cells.periods)[:, self.kept]]
        others.append(self.by_period[:, self.timed])
        scaled = sparse.diags_array(self.scale) @ sparse.hstack(others)
        self.csr = sparse.hstack([self.by_unit, scaled], format="csr")

    @property
    def count(self) -> int:
        """The number of observations that the effects leave."""
        return int(self.csr.shape[0] - self.csr.shape[1])

    @cached_property
    def untimed(self) -> sparse.csr_array:
        """The columns before those of the periods."""
        return self.csr[:, : self.csr.shape[1] - len(self.timed)]

    def split(self, effects: Array) -> FixedEffects:
        """From a row for each column of D. The periods' effects will sum to zero."""
        units, periods = self.by_unit.shape[1], self.by_period.shape[1]
        own, further, timed = np.split(effects, [units, units + len(self.kept)])
        by_time = np.zeros((periods, *effects.shape[1:]))
        by_time[self.timed] = timed
        level, grid = by_time.mean(axis=0), None
        if self.further:
            everywhere = self._further(*np.divmod(np.arange(units * periods), periods))
            grid = _times(everywhere[:, self.kept], further)
            grid = grid.reshape(units, periods, *effects.shape[1:])
        by_unit = (own.T / self.cells.unit_means(self.scale)).T
        return FixedEffects(by_unit + level, by_time - level, grid)

    def _further(self, units: Indices, periods: Indices) -> sparse.csr_array:
        return sparse.hstack([f.columns(units, periods) for f in self.further], "csr")

    def _independent(self) -> tuple[Indices, Indices]:
        """The periods, and the further columns, whose dummies are not redundant.

        Columns that lie within one unit are made orthogonal, a term at a time. The rest
        are few, and are sifted by a pivoted Cholesky factor of what those leave.
        """
        cells, start = self.cells, 0
        basis = self.by_unit @ sparse.diags_array(cells.counts**-0.5)
        kept, wide, places = [], [self.by_period[:, self.timed]], [self.kept]
        for effect in self.further:
            columns = effect.columns(cells.units, cells.periods)
            at, start = start + np.arange(columns.shape[1]), start + columns.shape[1]
            if effect.by_period or columns.shape[1] < len(cells.counts):
                wide.append(columns)
                places.append(at)
                continue
            rest = columns - basis @ (basis.T @ columns)
            left, whole = (part.power(2).sum(axis=0) for part in (rest, columns))
            new = np.flatnonzero(left > REDUNDANT * whole)
            unit_length = rest[:, new] @ sparse.diags_array(left[new] ** -0.5)
            basis = sparse.hstack([basis, unit_length], format="csr")
            kept.append(at[new])
        timed, found = _beyond(sparse.hstack(wide, "csr"), basis, len(self.timed))
        kept.append(np.concatenate(places)[found])
        return self.timed[timed], np.sort(np.concatenate(kept))


def _beyond(
    columns: sparse.csr_array, basis: sparse.sparray, first: int
) -> tuple[Indices, Indices]:
    """Which of the `first` columns add to an orthonormal basis; then of the rest."""
    if columns.shape[1] > MOST_WIDE:
        raise TooLargeError(
            f"The formula's effects for groups have {columns.shape[1]:,} dummies, and "
            f"the limit is {MOST_WIDE:,}. Use larger groups."
        )
    lengths = np.sqrt(columns.power(2).sum(axis=0))
    columns = columns @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
    explained = basis.T @ columns
    gram = (columns.T @ columns - explained.T @ explained).toarray()
    leading = _pivots(gram[:first, :first])
    cross, inner = gram[leading, first:], gram[np.ix_(leading, leading)]
    rest = gram[first:, first:] - cross.T @ np.linalg.solve(inner, cross)
    return leading, _pivots(rest)


def _pivots(gram: Array) -> Indices:
    if gram.diagonal().max(initial=0) <= REDUNDANT:
        return np.zeros(0, np.intp)
    _, order, rank, _ = lapack.dpstrf(gram, tol=REDUNDANT)
    return np.sort(order[:rank] - 1)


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
