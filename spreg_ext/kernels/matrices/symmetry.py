"""Find the symmetric matrix that a weights matrix is similar to, if there is one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Array, Indices
from .banded import chunks

TOLERANCE = 1e-11  # in logs: what rounding adds up to along a path of links
WIDEST_LOG_SCALE = 30.0  # undoing a wider scaling would cost 13 digits


class Spare(list):
    """Holds a solver between uses. Solvers cannot be pickled, so a copy is empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Spare, ()


@dataclass(frozen=True)
class SymmetricForm:
    """W = diag(1 / scale) @ matrix @ diag(scale), with a symmetric `matrix`."""

    matrix: sparse.csr_array
    scale: Array

    @cached_property
    def spare(self) -> Spare:
        return Spare()

    @cached_property
    def upper(self) -> sparse.csc_matrix:
        """The upper half, with every diagonal entry stored, last in its column."""
        w, n = self.matrix, len(self.scale)
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(w.indptr))
        kept = w.indices < rows
        ends = np.cumsum(np.bincount(rows[kept], minlength=n))
        indices = np.insert(w.indices[kept], ends, np.arange(n))
        data = np.insert(w.data[kept], ends, w.diagonal())
        starts = np.append(0, ends + np.arange(1, n + 1))
        return sparse.csc_matrix((data, indices, starts), shape=w.shape)


def symmetric_form(w: sparse.csr_array) -> SymmetricForm | None:
    """Undo any row scaling of a symmetric matrix. `w` is in canonical format."""
    mirror = w.T.tocsr()
    if not (
        np.array_equal(w.indptr, mirror.indptr)
        and np.array_equal(w.indices, mirror.indices)
        and np.array_equal(w.data > 0, mirror.data > 0)
    ):
        return None
    counts = np.diff(w.indptr)

    def steps(links: slice) -> Array:
        return np.log(mirror.data[links] / w.data[links]) / 2

    def fits(level: Array) -> bool:
        for rows, links in chunks(w):
            rise = np.repeat(level[rows], counts[rows]) - level.take(w.indices[links])
            if not np.all(np.abs(rise - steps(links)) <= TOLERANCE):
                return False
        return bool(np.ptp(level) <= WIDEST_LOG_SCALE)

    # The usual case needs no search: contiguity, divided by the count of neighbours.
    level = 0.5 * np.log(np.maximum(counts, 1))
    if not fits(level):
        rows = np.repeat(np.arange(w.shape[0]), counts)
        forest = _spanning_forest(w)
        level = _sum_from_roots(forest, rows, w.indices, steps(slice(None)))
        if not fits(level):
            return None
    data = np.multiply(w.data, mirror.data, out=mirror.data)
    np.copysign(np.sqrt(data, out=data), w.data, out=data)
    matrix = sparse.csr_array((data, w.indices, w.indptr), shape=w.shape)
    return SymmetricForm(matrix, np.exp(level))


def _spanning_forest(w: sparse.csr_array) -> Indices:
    """Each unit's parent in a spanning tree of its component. A root is its own."""
    n = w.shape[0]
    _, labels = csgraph.connected_components(w, connection="strong")
    roots = np.unique(labels, return_index=True)[1]
    # One extra node that points to every root lets one search reach all components.
    indices = np.concatenate([w.indices, roots]).astype(np.int32)
    indptr = np.append(w.indptr, len(indices)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(indices)), indices, indptr), (n + 1, n + 1))
    parents = csgraph.breadth_first_order(graph, n)[1][:n]
    parents[roots] = roots
    return parents


def _sum_from_roots(
    parents: Indices, rows: Indices, columns: Indices, steps: Array
) -> Array:
    """Add up the steps between each unit and its root, doubling the stride."""
    level = np.zeros(len(parents))
    to_parent = columns == parents[rows]
    level[rows[to_parent]] = steps[to_parent]
    while np.any(parents != parents[parents]):
        level, parents = level + level[parents], parents[parents]
    return level
