"""What tests and robust errors need from the residuals of a panel with gaps."""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..arrays import Array, stack_rows, triangle
from ..inference.moran import Moran
from ..inference.scores import Scores, quadratic_shares
from ..likelihood.information import probes
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from .effects import Cells, Dummies, Projection
from .sandwich import mean_slopes, operators


def morans_i_with_gaps(e: Array, matrix: SpatialMatrix, dummies: Dummies) -> Moran:
    """Moran's I of (N, 1) residuals without their unit and period means.

    Its moments are Cliff and Ord's (1981) for a regression on those dummies.
    """
    projection, w = Projection(dummies), matrix.csr
    e, free = projection.apply(e[:, 0]), projection.dummies.count
    if not w.sum() or not e.any() or free < 1:
        return Moran(np.nan, np.nan, np.nan, np.nan)
    a = (w + w.T) / 2
    first = a.trace() - projection.trace(a, 1e-5 / abs(a).sum(axis=1).max())
    z = projection.apply(probes(e, 200_000))
    second = np.sum(projection.apply(a @ z) ** 2) * free / np.sum(z**2)
    ratio, mean = e @ (w @ e) / (e @ e), first / free
    variance = (2 * second + first**2) / (free * (free + 2)) - mean**2
    score = (ratio - mean) / np.sqrt(variance) if variance > 1e-9 * mean**2 else np.nan
    scale = matrix.n / w.sum()
    found = scale * ratio, scale * mean, score, 2 * ndtr(-abs(score))
    return Moran(*map(float, found))


def contrasts_with_gaps(e: Array, cells: Cells) -> Array:
    """Helmert's contrasts within each unit, which are independent, as one column."""
    grid = cells.grid(e)
    seen = np.cumsum(~np.isnan(grid), axis=1)
    used = ~np.isnan(grid) & (seen > 1)
    totals, values, seen = np.nancumsum(grid, axis=1)[used], grid[used], seen[used]
    return ((totals - seen * values) / np.sqrt(seen * (seen - 1)))[:, None]


def serial_correlation_with_gaps(e: Array, cells: Cells) -> float:
    """Born and Breitung's (2016) test, on each unit's successive residuals."""
    order = np.lexsort((cells.periods, cells.units))
    units, e = cells.units[order], cells.remove_effects(e)[order, 0]
    at = np.flatnonzero((np.diff(units) == 0) & (cells.counts[units[1:]] > 2))
    terms = e[at] * (e[at + 1] + e[at] / (cells.counts[units[at]] - 1))
    each = np.bincount(units[at], terms)
    return float(each.sum() ** 2 / (each @ each)) if each.any() else np.nan


def equation_scores(
    y: Array, x: Array, beta: Array, lag: Filter, projection: Projection, vm: Array
) -> Scores:
    """Each unit's share of the equations in each period, with zeros where it is absent.

    `vm` is the inverse of their covariance under normal errors.
    """
    error, dummies, k = projection.error, projection.dummies, len(beta)
    e = error.apply(projection.remove(lag.apply(y) - x @ beta))
    sigma = np.sqrt(np.sum(e**2) / dummies.count)
    e, slopes = e / sigma, mean_slopes(y, x, beta, lag, projection) / sigma
    slopes = np.pad(slopes, ((0, 0), (0, 0), (0, len(error.terms))))
    values, pairs = slopes * e[:, :, None], np.zeros_like(slopes)
    links = sparse.csr_array((len(y), len(y)))
    terms = zip(lag.terms + error.terms, *operators(lag, error, e), strict=True)
    for j, ((matrix, _), forth, back) in enumerate(terms, k):
        moved = projection.apply(forth + back) / 2
        # The equation holds at the estimate, which gives the operator's trace.
        level = (values[:, :, j].sum() + np.sum(e * moved)) / np.sum(e**2)
        pairs[:, :, j], own = quadratic_shares(e, moved, matrix, level)
        values[:, :, j] += pairs[:, :, j] + own
        links += abs(matrix.csr) / np.linalg.norm(matrix.csr.data)

    net = triangle(stack_rows(slopes))[k:, k:]
    traces = np.linalg.inv(vm[k:, k:]) - net.T @ net
    values, slopes, pairs = (dummies.cells.grid(a, 0) for a in (values, slopes, pairs))
    links = (dummies.by_unit.T @ links.power(2) @ dummies.by_unit).sqrt().tocsr()
    inflation = len(y) / max(dummies.count - len(vm), 1)
    return Scores(values, slopes, np.pad(traces, (k, 0)), pairs, links, inflation)
