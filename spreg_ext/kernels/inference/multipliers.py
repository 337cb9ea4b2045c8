"""The mean diagonal and the mean row sum of S^-1 D^p, which turn slopes into impacts.

S is the lag filter, and D the matrix of the Durbin terms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..likelihood.information import EXACT_UNITS, probes
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from ..matrices.spectrum import EDGE, row_norms

NUDGE = 1e-7  # a finite difference's step: about the root of the rounding error
SERIES_PROBES = 16  # as many as the series' own log-determinant takes


@dataclass(frozen=True)
class Multipliers:
    """`value[0, p]` is the direct multiplier of power p, and `value[1, p]` the total.

    `slope` and `bend` add axes for the derivatives in the lag parameters. A step d
    in those parameters reaches the end of their range where `pole @ d` is 1. Each
    term of a multiplier's series in d is about `ratio * pole @ d` of the one before.
    """

    value: Array
    slope: Array
    bend: Array
    pole: Array
    ratio: Array

    def after(self, steps: Array) -> Array:
        """`value` after each row of `steps`, without a factorisation for each.

        The terms past the first are summed as a geometric series. That is exact for
        the totals of row-standardised weights, and close for the rest.
        """
        linear = np.einsum("kpl,sl->skp", self.slope, steps)
        square = np.einsum("kplm,sl,sm->skp", self.bend, steps, steps) / 2
        shrink = np.multiply.outer(steps @ self.pole, self.ratio)
        return self.value + linear + square / (1 - shrink)


def multipliers(
    lag: Filter, durbin: SpatialMatrix | None, order: int, key: Array
) -> Multipliers:
    """The multipliers of the powers 0 to `order`. `key` is as in `probes`."""
    n = len(key)
    powers = [sparse.eye_array(n, format="csr")]
    while durbin and len(powers) <= order:
        powers.append(durbin.csr @ powers[-1])
    if not lag.terms:
        value = np.array([[p.trace(), p.sum()] for p in powers]).T / n
        flat = np.zeros((*value.shape, 0))
        return Multipliers(value, flat, flat[..., None], np.zeros(0), 0 * value)

    def means(left: Array, right: Array) -> Array:
        products = np.einsum("ij,ij->j", left, right) / n
        return np.array([products[:-1].sum(), products[-1]])

    # Probes give the traces, if the curve does not, and a column of ones the sums.
    matrices = [matrix for matrix, _ in lag.terms]
    by_curve = _curve_suffices(lag, durbin, order)
    entries = max(50_000, SERIES_PROBES * n * lag.is_series)
    z = np.column_stack(
        [key[:, None][:, :0] if by_curve else probes(key, entries), np.ones(n)]
    )
    back = lag.solve(z, True)
    twice_back = [lag.solve(w.lag(back, True), True) for w in matrices]
    pole = pole_of(lag)
    towards = pole / (pole @ pole or 1)
    ahead = np.tensordot(towards, twice_back, 1)
    values, slopes, bends, seconds, thirds = [], [], [], [], []
    for power in powers:
        spread = lag.solve(power @ z)
        lagged = [w.lag(spread) for w in matrices]
        values.append(means(z, spread))
        slopes.append([means(back, one) for one in lagged])
        bends.append([[means(other, one) for one in lagged] for other in twice_back])
        moved = np.tensordot(towards, lagged, 1)
        again = lag.solve(moved)
        seconds.append(means(ahead, moved))
        thirds.append(towards @ [means(ahead, w.lag(again)) for w in matrices])
    value, second, third = map(np.transpose, (values, seconds, thirds))
    slope, bend = (np.moveaxis(np.array(each), -1, 0) for each in (slopes, bends))
    if by_curve:
        traces = _curve_traces(*lag.terms[0])[:, : len(powers)] / n
        value[0], slope[0, :, 0], bend[0, :, 0, 0] = traces[:3]
        second[0], third[0] = towards**2 * traces[2], towards**3 * traces[3]
    elif lag.is_series:
        # The probes are left only with what follows the first two terms of S^-1.
        first = 2 * powers[0] - lag.to_sparse(n)
        for p, power in enumerate(powers):
            value[0, p] += first.multiply(power.T).sum() / n
            value[0, p] -= means(z, first @ (power @ z))[0]
    elif n > EXACT_UNITS:
        value[0] = np.array(_exact_traces(lag, durbin, powers)) / n
    ratio = np.clip(third / np.where(second, second, 1), 0, 1)
    return Multipliers(value, slope, bend + bend.swapaxes(2, 3), pole, ratio)


def is_stable(lag: Filter) -> bool:
    """Whether the parameters lie in the range around zero where the filter inverts."""
    terms = [(w, value) for w, value in lag.terms if value and w.csr.nnz]
    if sum(abs(value) * _norm(w.csr) for w, value in terms) < 1:
        return True
    matrix, value = terms[0]
    if len(terms) > 1:
        matrix, value = SpatialMatrix(sum(v * w.csr for w, v in terms)), 1.0
    return not matrix.csr.nnz or matrix.interval.contains(value)


def _curve_suffices(lag: Filter, durbin: SpatialMatrix | None, order: int) -> bool:
    """Whether every trace is one of (W S^-1)^k, and the curve is the way to them."""
    matrix, value = lag.terms[0]
    if len(lag.terms) > 1 or (durbin and order and (durbin is not matrix or order > 1)):
        return False
    if (matrix.n > EXACT_UNITS and not matrix.is_series) or not matrix.csr.nnz:
        return False
    return bool(abs(matrix.interval.position(value)) <= EDGE + 1e-6)


def _curve_traces(matrix: SpatialMatrix, rho: float) -> Array:
    """Row k holds tr(A^k S^-1) and tr(A^k S^-1 W), as A = W S^-1 = (S^-1 - I) / rho."""
    derivatives = matrix.logdet.derivatives(rho)
    traces = np.append(matrix.n, np.divide(derivatives, [-1, -1, -2, -6]))
    return np.column_stack([traces[:-1] + rho * traces[1:], traces[1:]])


def _exact_traces(
    lag: Filter, durbin: SpatialMatrix | None, powers: list[sparse.csr_array]
) -> list[float]:
    """tr(S^-1 B) for each power B: it is the slope of log|S + tB| at t = 0."""
    n = powers[0].shape[0]

    def by_difference(b: sparse.csr_array) -> float:
        step = NUDGE / (_norm(b) or 1.0)
        nudged = Filter([*lag.terms, (SpatialMatrix(b), -step)])
        return (nudged.logdet() - lag.logdet()) / step

    if len(lag.terms) > 1:
        feedback = by_difference(powers[0] - lag.to_sparse(n))
        return [n + feedback, *map(by_difference, powers[1:])]
    matrix, rho = lag.terms[0]
    first = -float(matrix.logdet(rho, 1))
    known = [n + rho * first, first][: len(powers) if durbin is matrix else 1]
    return [*known, *map(by_difference, powers[len(known) :])]


def pole_of(lag: Filter) -> Array:
    """As `Multipliers.pole`."""
    rates = np.array([_rate(w) for w, _ in lag.terms])
    gap = 1 - rates @ [value for _, value in lag.terms]
    return rates / gap if gap > 0 else 0 * rates


def _rate(w: SpatialMatrix) -> float:
    has_end = w.csr.nnz and not w.interval.contains(w.interval.upper)
    return 1 / w.interval.upper if has_end else 0.0


def _norm(w: sparse.csr_array) -> float:
    return float(row_norms(w).max())
