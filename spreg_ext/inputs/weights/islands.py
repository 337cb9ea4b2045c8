"""Units without neighbours: drop them, attach them, or say how much they matter."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import InputError, advice, option
from ...kernels.arrays import Array, Indices, triangle
from ...kernels.likelihood.regression import Regression
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.parallel import one_blas_thread
from ...kernels.process import quiet
from ...kernels.solvers.projection import DEPENDENT
from ..messages import listing
from ..tables.frames import shapes_of
from ..tables.layout import Layout
from ..tables.table import Table
from . import recipes
from .loading import cut, standardised

Matrices = dict[str, SpatialMatrix]

NOTABLE = 0.05  # a change in rho, as a share of its range above zero


def island_remedy() -> str:
    """What to do about islands."""
    return (
        f"Pass {option('islands', 'drop')} to leave them out or, where the data has "
        f"geometry, {option('islands', 'attach')} to link each to its nearest unit."
    )


def among(
    whole: Mapping[str, SpatialMatrix],
    used: Indices,
    table: Table,
    layout: Layout,
    islands: str,
) -> tuple[Indices, Matrices, list[str]]:
    """The units that stay of those `used`, the matrices among them, and notes."""
    matrices = _each(whole, lambda matrix: cut(matrix, used))
    lone = _islands(matrices)
    if islands == "keep" or not len(lone):
        return used, matrices, []
    if islands == "attach":
        nearest = _nearest(table, layout, used)
        note = (
            f"Attached {len(lone):,} islands, each to its nearest unit: "
            f"{listing(layout.units[used[lone]])}."
        )
        return used, _each(matrices, lambda m: _attached(m, nearest)), [note]

    staying = used
    while len(lone):  # a unit whose neighbours were all islands becomes one
        if len(lone) == len(staying):
            raise InputError(
                f"{option('islands', 'drop')} leaves no unit, since none has a "
                "neighbour in all the weights. Use wider weights, or "
                f"{option('islands', 'attach')}."
            )
        staying = np.delete(staying, lone)
        matrices = _each(whole, lambda matrix: cut(matrix, staying))  # noqa: B023
        lone = _islands(matrices)
    gone = layout.units[np.setdiff1d(used, staying)]
    note = f"Left out {len(gone):,} of {len(used):,} units as islands: {listing(gone)}."
    return staying, matrices, [note]


@one_blas_thread()
def influence(
    y: Array, x: Array, lag: SpatialMatrix, error: SpatialMatrix | None
) -> str:
    """A sentence on how far the islands move rho in a cross-section, if it is far.

    Their lag is zero wherever y lies, so it stands out from the others' by the mean of
    y. An intercept of their own takes that away, and needs no other log-determinant.
    """
    alone = np.zeros((lag.n, 1, 1))
    alone[lag.islands] = 1
    data = np.dstack([x, alone, lag.lag(y), y])[:, 0]
    if len(data) < 2 * data.shape[1] or not lag.csr.nnz:
        return ""
    r = triangle(data / np.maximum(np.linalg.norm(data, axis=0), 1e-300))
    own = np.abs(r.diagonal()) > DEPENDENT
    if not own[-3:].all():
        return ""
    x = x[:, :, own[:-3]]
    # Least squares shows at little cost whether the islands stand out at all.
    slope = r[-3:-1, -2] @ r[-3:-1, -1] / (r[-3:-1, -2] @ r[-3:-1, -2])
    change = abs(slope - r[-2, -1] / r[-2, -2]) * np.linalg.norm(data[:, -1])
    notable = NOTABLE / np.abs(lag.row_sums).max()
    if change < notable * np.linalg.norm(data[:, -2]) / 2:
        return ""
    with quiet():
        kept, apart = (
            Regression.of(y, columns, lag, error).estimate().rho
            for columns in (x, np.dstack([x, alone]))
        )
    if abs(kept - apart) < NOTABLE * lag.interval.upper:
        return ""
    return (
        f"They bias rho, which then depends on the origin of y: by maximum likelihood "
        f"it is {kept:.2f} with them and about {apart:.2f} without."
    )


def _each(
    matrices: Mapping[str, SpatialMatrix],
    change: Callable[[SpatialMatrix], SpatialMatrix],
) -> Matrices:
    """Names that share a matrix go on sharing one."""
    once = cache(change)
    return {name: once(matrix) for name, matrix in matrices.items()}


def _islands(matrices: Matrices) -> Indices:
    found = [matrix.islands for matrix in matrices.values()]
    return np.unique(np.concatenate([np.empty(0, np.intp), *found]))


def _nearest(table: Table, layout: Layout, used: Indices) -> Indices:
    if (shapes := shapes_of(table.data)) is None:
        raise InputError(
            f"{option('islands', 'attach')} needs a map, to find each island's nearest "
            f"unit. Use {advice('from_formula with a GeoDataFrame', 'a map')}, or pass "
            f"{option('islands', 'drop')}."
        )
    from geopandas import GeoDataFrame

    places = shapes.array[layout.rows[used, 0]]
    units = GeoDataFrame(index=pd.Index(layout.units[used]), geometry=places)
    return recipes.build("knn:1", units).indices


def _attached(matrix: SpatialMatrix, nearest: Indices) -> SpatialMatrix:
    """Link both ways, as strongly as the nearest unit's other links on average."""
    if not len(lone := matrix.islands):
        return matrix
    w, hosts = matrix.csr, nearest[lone]
    counts = np.diff(w.indptr)
    usual = w.data.mean() if w.nnz and not matrix.row_standardised else 1.0
    strength = np.where(counts > 0, matrix.row_sums / np.maximum(counts, 1), usual)
    outward = sparse.csr_array((strength[hosts], (lone, hosts)), w.shape)
    added = outward.maximum(outward.T)
    if matrix.row_standardised:
        added = sparse.diags_array(strength) @ (added != 0)
    joined = SpatialMatrix(w + added - added.multiply(w != 0))
    return standardised(joined) if matrix.row_standardised else joined
