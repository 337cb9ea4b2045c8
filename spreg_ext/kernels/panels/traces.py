"""The traces in the equations of a panel with gaps, as the slopes of curves.

In a balanced panel tr QF and tr QG are multiples of a log-determinant's slope. Gaps
add a small, smooth remainder, which is all that has to be computed afresh.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, ranks
from ..matrices.factor import Factor, SparseLDL
from ..matrices.logdet import Curve, EigenCurve
from ..matrices.matrix import SpatialMatrix
from ..matrices.spectrum import Interval
from .effects import Dummies, Projection

BLOCK = 2_000_000  # entries of a dense array of probes, once spread over the rows
FEW_UNITS = 128  # up to here an exact trace costs no more than the probes
ENTRIES = 12_000  # of the probes, which only estimate a small remainder
MANY_ROWS = 5000  # above this, a scan of the whole curve costs more than the fit
STEP = 1e-4  # share of the way to the end of the range


@dataclass(frozen=True)
class BalancedCurve(Curve):
    """What a balanced panel's effects leave of a log-determinant, plus a line.

    Unit effects leave a `share` of it. Time effects also take away the eigenvalue 1
    of row-standardised weights, once for each of `lost` periods. The scan of
    the whole range may use one period's curve, the `sketch`, `repeats` times.
    """

    whole: Curve
    interval: Interval
    share: float
    lost: float
    sketch: Curve
    repeats: float
    tilt: float = 0.0

    @classmethod
    def of(cls, matrix: SpatialMatrix, dummies: Dummies) -> "BalancedCurve":
        rows, units = dummies.untimed.shape
        share, interval = 1 - units / rows, matrix.interval
        has_one = len(dummies.timed) and abs(interval.upper - 1) < 1e-9
        has_one = has_one and matrix.row_standardised
        lost = share * dummies.by_period.shape[1] * bool(has_one)
        return cls(matrix.logdet, interval, share, lost, *_sketch(matrix, dummies))

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        return self.share * self.whole(values, order) + self._rest(values, order)

    def rough(self, values: ArrayLike) -> Array:
        level = self.sketch.rough(np.clip(values, *self.sketch.interval.limits))
        return self.share * self.repeats * level + self._rest(values, 0)

    def with_slope(self, value: float, slope: float) -> "BalancedCurve":
        """The curve, tilted so that it has this slope at this value."""
        return replace(self, tilt=self.tilt + slope - float(self(value, 1)))

    def _rest(self, values: ArrayLike, order: int) -> Array:
        line = self.tilt * np.asarray((values, 1.0, 0.0)[order])
        if not self.lost:
            return line
        return line - self.lost * EigenCurve(np.ones(1), self.interval)(values, order)


def few_probes(key: Array) -> Array:
    """Columns Z for which sum(Z * AZ) is about the trace of A, and quickly so.

    The signs are dealt by the rank of `key`, so they follow shuffled rows.
    """
    n = len(key)
    if n <= FEW_UNITS:
        return np.eye(n)
    count = max(4, ENTRIES // n)
    signs = np.random.default_rng(0).integers(0, 2, (n, count)) * 2.0 - 1
    return signs[ranks(key)] / np.sqrt(count)


class LagSlope:
    """-tr QF, for F = R W S^-1 R^-1. It holds a factor of S, so keep it briefly.

    With G = W S^-1, tr QF = tr G - tr((D'R'RD)^-1 D'R'RGD). The curve gives tr G, and
    the units' part of the second trace is nearly n / N of that. Only the difference
    is left to the probes, so their noise is far below that of the data.
    """

    def __init__(self, matrix: SpatialMatrix) -> None:
        self.matrix = matrix
        self._factor: Factor | None = None

    def __call__(self, rho: float, projection: Projection, probes: Array) -> float:
        """`probes` has a row for each of the dummies but the periods'."""
        matrix, dummies, factor = self.matrix, projection.dummies, self._at(rho)
        rows, units = dummies.by_unit.shape
        remainder, width = 0.0, max(1, BLOCK // rows)
        for start in range(0, probes.shape[1], width):
            z = probes[:, start : start + width]
            moved = matrix.lag(factor.solve(dummies.untimed @ z, False))
            even = units / rows * (dummies.by_unit.T @ moved)
            remainder += np.sum(z * projection.effects(moved)[: len(z)])
            remainder -= np.sum(z[:units] * even)
        if len(dummies.timed):
            # G keeps the periods apart, so one solve serves all their dummies.
            moved = matrix.lag(factor.solve(dummies.scale[:, None], False))[:, 0]
            scale = sparse.diags_array(projection.error.apply(moved))
            by_period = scale @ dummies.by_period[:, dummies.timed]
            products = projection.filtered.T @ by_period
            remainder += projection.solve(products.toarray())[len(probes) :].trace()
        return float((1 - units / rows) * matrix.logdet(rho, 1) + remainder)

    def _at(self, rho: float) -> Factor:
        # Ordering the rows costs ten times as much as factorising them again.
        if isinstance(self._factor, SparseLDL):
            self._factor.move_to(rho)
        else:
            self._factor = self.matrix.factor(rho)
        return self._factor


def error_slope(matrix: SpatialMatrix, lam: float, projection: Projection) -> float:
    """-tr QG, for G = M R^-1: the slope of log|R| - log|D'R'RD| / 2."""
    room = min(matrix.interval.upper - lam, lam - matrix.interval.lower)
    return float(matrix.logdet(lam, 1)) + projection.trace(matrix.csr, STEP * room)


def _sketch(matrix: SpatialMatrix, dummies: Dummies) -> tuple[Curve, float]:
    """The fullest period's curve, and the factor that gives it the whole's bend."""
    periods = dummies.cells.periods
    if matrix.n > MANY_ROWS:
        returns = matrix.csr.multiply(matrix.csr.T).sum(axis=1)
        bends = np.bincount(periods, returns)
        if bends.max() > 0:
            rows = np.flatnonzero(periods == np.argmax(bends))
            part = SpatialMatrix(matrix.csr[rows][:, rows])
            return part.logdet, float(bends.sum() / bends.max())
    return matrix.logdet, 1.0
