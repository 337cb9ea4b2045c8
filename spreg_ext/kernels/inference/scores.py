"""Each row's share of an estimator's score, from which robust covariances are made."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, stack_rows, triangle
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix

MUTUAL = 0.2  # with fewer mutual links than this share, W^2 tells little of a diagonal


@dataclass(frozen=True)
class Scores:
    """The estimate's error is H^-1 times the sum of `values`, which are (n, T, p).

    H is the sum of the outer products of `slopes`, plus `rest`, which belongs to all
    rows alike. Without `slopes`, H is the identity.

    `pairs` is the part of `values` made of products e_i e_j of two units' errors.
    Each of the two holds half of a product, and `links` tells who the partners are.
    `inflation` makes up for the degrees of freedom that the residuals have lost.
    """

    values: Array
    slopes: Array | None = None
    rest: Array | None = None
    pairs: Array | None = None
    links: sparse.csr_array | None = None
    inflation: float = 1.0

    @classmethod
    def linear(cls, design: Array, residuals: Array) -> "Scores":
        """Of least squares, or of 2SLS with its first stage's fitted columns."""
        design = _by_period(design)
        values = design * residuals.reshape(*design.shape[:2], 1)
        inflation = residuals.size / max(residuals.size - design.shape[2], 1)
        return cls(values, design, inflation=inflation)

    @classmethod
    def influence(cls, values: Array) -> "Scores":
        """Of an estimate whose error is the sum of these rows."""
        return cls(_by_period(values))


def likelihood_scores(
    y: Array, x: Array, beta: Array, lag: Filter, error: Filter, periods: int, vm: Array
) -> Scores:
    """Of beta, the lag's parameters and the error's, with sigma^2 concentrated out.

    y (n, T) and x (n, T, k) have lost their fixed effects, which leaves `periods`.
    `vm` is the inverse of the information, and spares computing its traces again.
    """
    k, matrices = len(beta), [matrix for matrix, _ in lag.terms + error.terms]
    count = periods * (len(y) - any(matrix.centred for matrix in matrices))
    u = lag.apply(y) - x @ beta
    e = error.apply(u)
    sigma = np.sqrt(np.sum(e**2) / count)
    u, e, mean = u / sigma, e / sigma, lag.solve(x @ beta)

    columns = [x, *(w.lag(mean) for w, _ in lag.terms)]
    slopes = error.apply(np.dstack(columns)) / sigma
    slopes = np.pad(slopes, ((0, 0), (0, 0), (0, len(error.terms))))
    values, pairs = slopes * e[:, :, None], np.zeros_like(slopes)
    inflation = y.size / max(count - slopes.shape[2], 1)
    if not matrices:
        return Scores(values, slopes, inflation=inflation)

    # Each spatial parameter adds e'Ae, with A = R W S^-1 R^-1 or M R^-1.
    forth = [error.apply(w.lag((y - mean) / sigma)) for w, _ in lag.terms]
    back = [lag.solve(w.lag(error.apply(e, True), True), True) for w, _ in lag.terms]
    forth += [m.lag(u) for m, _ in error.terms]
    back += [m.lag(e, True) for m, _ in error.terms]
    for j, matrix in enumerate(matrices):
        moved = (forth[j] + error.solve(back[j], True)) / 2
        # The score is zero at the estimate, which gives the trace of A.
        level = (values[:, :, k + j].sum() + np.sum(e * moved)) / np.sum(e**2)
        pairs[:, :, k + j], own = quadratic_shares(e, moved, matrix, level)
        values[:, :, k + j] += pairs[:, :, k + j] + own

    net = triangle(stack_rows(slopes))[k:, k:]
    traces = np.linalg.inv(vm[k:, k:]) - net.T @ net
    links, *others = map(_strengths, {id(m.csr): m for m in matrices}.values())
    links = sum(others, links)
    return Scores(values, slopes, np.pad(traces, (k, 0)), pairs, links, inflation)


def quadratic_shares(
    e: Array, moved: Array, matrix: SpatialMatrix, level: float
) -> tuple[Array, Array]:
    """Split e'(A - level I)e by row: the products with others, and the squares.

    `moved` is Ae for a symmetric A whose diagonal has the mean `level`. A is a power
    series in W, so that diagonal is taken to follow its first term, which is W^2's.
    """
    w = matrix.csr
    returns = w.multiply(w.T).sum(axis=1)[:, None]
    diagonal = np.full_like(returns, level)
    if returns.sum() > MUTUAL * (w.data @ w.data):
        diagonal = level * returns / returns.mean()
    return e * (moved - diagonal * e), (diagonal - level) * (e**2 - np.mean(e**2))


def _strengths(matrix: SpatialMatrix) -> sparse.csr_array:
    w = matrix.csr
    values = np.abs(w.data) / (np.linalg.norm(w.data) or 1)
    return sparse.csr_array((values, w.indices, w.indptr), w.shape)


def _by_period(values: Array) -> Array:
    return values[:, None] if values.ndim == 2 else values
