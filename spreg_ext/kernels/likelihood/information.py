"""Covariance of maximum likelihood estimates, from the expected information."""

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, joint_triangle, ranks, triangle
from ..matrices.banded import squared_norm
from ..matrices.filters import Filter
from ..matrices.iterative import PROBE_TOLERANCE
from ..matrices.matrix import DENSE_UNITS, SpatialMatrix

EXACT_UNITS = 1000  # exact traces need n x n arrays, of 8 MB at this size


def covariance(
    x: Array, beta: Array, sig2: float, lag: Filter, error: Filter, periods: int = 1
) -> Array:
    """Covariance of beta, the lag's parameters and the error's, in that order.

    `x` is (n, T, k), without its fixed effects. The information is kept as a
    square root, so collinear regressors do not square the rounding error.
    """
    mean = lag.solve(x @ beta)
    slopes = [x, *(matrix.lag(mean) for matrix, _ in lag.terms)]
    from_mean = joint_triangle(*map(error.apply, slopes)) / np.sqrt(sig2)
    traces = trace_information(lag, error, mean[:, 0])
    values, axes = np.linalg.eigh(periods * traces)
    from_traces = (axes * np.sqrt(np.maximum(values, 0))).T
    rows, columns = from_mean.shape
    stacked = np.zeros((rows + len(traces), len(beta) + len(traces)))
    stacked[:rows, :columns], stacked[rows:, len(beta) :] = from_mean, from_traces
    root = triangle(stacked)
    if not root.size or not root.diagonal().all():
        return np.full(root.shape, np.nan)
    inverse = solve_triangular(root, np.eye(len(root)))
    return inverse @ inverse.T


def trace_information(lag: Filter, error: Filter, key: Array) -> Array:
    """One period's information on the spatial parameters, net of sigma^2.

    Each parameter has an operator, R W S^-1 R^-1 or M R^-1. The entry for A and B
    is tr(AB) + tr(A'B) - 2 tr(A) tr(B) / n. `key` is as in `probes`.
    """
    terms = lag.terms + error.terms
    if not terms:
        return np.zeros((0, 0))
    first = terms[0][0]
    if len(terms) == 1 and (alone := _without_inverse(*terms[0])) is not None:
        return np.array([[alone]])
    # One term alone is nearly exact after the correction below, and needs few probes.
    fewest = 1 if lag.is_series or error.is_series else 4
    z = probes(key, 50_000 if len(terms) == 1 else 300_000, fewest)
    lag, error = lag.within(PROBE_TOLERANCE), error.within(PROBE_TOLERANCE)
    z = first.project(z)
    unfiltered = error.solve(z)
    reduced, backward = lag.solve(unfiltered), error.apply(z, True)
    forth = [error.apply(w.lag(reduced)) for w, _ in lag.terms]
    back = [lag.solve(w.lag(backward, True), True) for w, _ in lag.terms]
    forth += [m.lag(unfiltered) for m, _ in error.terms]
    back += [m.lag(z, True) for m, _ in error.terms]
    a = np.array([product.ravel() for product in forth])
    a_t = np.array([error.solve(product, True).ravel() for product in back])

    flat = z.ravel()
    symmetric = a + a_t - 2 * np.outer(a @ flat / (flat @ flat), flat)
    information = symmetric @ symmetric.T / 2
    if first.n <= EXACT_UNITS:
        return information

    # For a filter of one term, the curve gives tr(A) and tr(AA) exactly, and only
    # the small asymmetric part is left to the probes. Correlations stay as they are.
    scale = np.ones(len(terms))
    for i, part in ((0, lag), (len(lag.terms), error)):
        if len(part.terms) == 1:
            matrix, value = part.terms[0]
            slope, bend = matrix.logdet(value, 1), matrix.logdet(value, 2)
            asymmetry = np.sum((a[i] - a_t[i]) ** 2) / 2
            better = asymmetry - 2 * bend - 2 * slope**2 / (first.n - first.centred)
            scale[i] = np.sqrt(better / information[i, i])
    return information * np.outer(scale, scale)


def _without_inverse(matrix: SpatialMatrix, value: float) -> float | None:
    """The exact information of one term, where its curve and a band can give it."""
    if not DENSE_UNITS < matrix.n <= EXACT_UNITS:
        return None
    if matrix is not matrix.plain or matrix.is_dense or matrix.is_series:
        return None
    _, slope, bend = matrix.logdet.expansion(value)
    squares = squared_norm(matrix.csr, matrix.band, value, -bend)
    return squares and squares - bend - 2 * slope**2 / matrix.n


def probes(key: Array, entries: int, fewest: int = 4) -> Array:
    """Columns Z for which sum(Z * AZ) is the trace of A.

    It is exact on small maps. On large ones Z holds about `entries` seeded random
    signs, and the relative error is of the order of entries^(-1/2). The signs are
    dealt by the rank of `key`, a number a unit, so they follow shuffled rows.
    """
    n = len(key)
    if n <= EXACT_UNITS:
        return np.eye(n)
    count = max(fewest, -(-entries // n))
    signs = np.random.default_rng(0).integers(0, 2, (n, count)) * 2.0 - 1
    return signs[ranks(key)] / np.sqrt(count)
