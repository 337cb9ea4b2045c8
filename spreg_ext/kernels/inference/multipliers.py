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

NUDGE = 1e-7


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

    # Probes give the traces, and a last column of ones gives the sums.
    z = np.column_stack([probes(key, 50_000), np.ones(n)])
    matrices = [matrix for matrix, _ in lag.terms]
    back = lag.solve(z, True)
    twice_back = [lag.solve(w.lag(back, True), True) for w in matrices]
    pole = _pole(lag)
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
    second = np.transpose(seconds)
    ratio = np.clip(np.transpose(thirds) / np.where(second, second, 1), 0, 1)
    value, bend = np.transpose(values), np.moveaxis(np.array(bends), -1, 0)
    if n > EXACT_UNITS:
        value[0] = np.array(_exact_traces(lag, durbin, powers)) / n
    slope = np.moveaxis(np.array(slopes), -1, 0)
    return Multipliers(value, slope, bend + bend.swapaxes(2, 3), pole, ratio)


def is_stable(lag: Filter) -> bool:
    """Whether the parameters lie in the range around zero where the filter inverts."""
    terms = [(w, value) for w, value in lag.terms if value and w.csr.nnz]
    if sum(abs(value) * _norm(w.csr) for w, value in terms) < 1:
        return True
    matrix, value = terms[0]
    if len(terms) > 1:
        matrix, value = SpatialMatrix(sum(v * w.csr for w, v in terms)), 1.0
    return not matrix.csr.nnz or matrix.interval.lower < value < matrix.interval.upper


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


def _pole(lag: Filter) -> Array:
    rates = np.array([1 / w.interval.upper if w.csr.nnz else 0 for w, _ in lag.terms])
    gap = 1 - rates @ [value for _, value in lag.terms]
    return rates / gap if gap > 0 else 0 * rates


def _norm(w: sparse.csr_array) -> float:
    return float(abs(w).sum(axis=1).max())
