"""Matrices as bands, whose factors LAPACK finds in dense blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Array, Indices

CHUNK_LINKS = 200_000  # 1.6 MB of weights, which stays in the cache
NUDGE = 3e-4  # of the log-determinant, for a central difference
LARGEST_NORM = 1e4  # squared, of W S^-1 over W; beyond it S'S loses too many digits


def chunks(w: sparse.csr_array) -> Iterator[tuple[slice, slice]]:
    """Runs of rows, and their links. All the links at once would not fit the cache."""
    n = w.shape[0]
    step = max(1, CHUNK_LINKS * n // max(w.nnz, 1))
    for start in range(0, n, step):
        end = min(start + step, n)
        yield slice(start, end), slice(w.indptr[start], w.indptr[end])


@dataclass(frozen=True)
class Band:
    """An order of the units that keeps each link within `width` places."""

    order: Indices
    places: Indices
    width: int

    @classmethod
    def of(cls, w: sparse.csr_array, symmetric: bool = False) -> "Band":
        order = reverse_cuthill_mckee(w, symmetric)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        counts, width = np.diff(w.indptr), 0
        for rows, links in chunks(w):
            apart = np.repeat(places[rows], counts[rows]) - places.take(
                w.indices[links]
            )
            width = max(width, int(np.abs(apart).max(initial=0)))
        return cls(order, places, width)

    def reordered(self, w: sparse.csr_array) -> sparse.csr_array:
        """W[order][:, order]."""
        moved = w[self.order]
        for _, links in chunks(moved):
            moved.indices[links] = self.places.take(moved.indices[links])
        return sparse.csr_array((moved.data, moved.indices, moved.indptr), w.shape)

    def lower(self, w: sparse.csr_array) -> "Packed":
        """The lower half of a symmetric matrix, for Cholesky's factor."""
        below, columns = self._offsets(w)
        kept, height = below >= 0, self.width + 1
        return Packed(w.data[kept], (below + height * columns)[kept], height, 0, self)

    def whole(self, w: sparse.csr_array) -> "Packed":
        """Any matrix, under the empty rows that LU needs for pivoting."""
        below, columns = self._offsets(w)
        height, diagonal = 3 * self.width + 1, 2 * self.width
        cells = diagonal + below + height * columns
        return Packed(w.data, cells, height, diagonal, self)

    def _offsets(self, w: sparse.csr_array) -> tuple[Indices, Indices]:
        columns = self.places.take(w.indices).astype(np.intp)
        return np.repeat(self.places, np.diff(w.indptr)) - columns, columns


@dataclass(frozen=True)
class Packed:
    """A matrix's entries, and their cells in LAPACK's storage of a band."""

    values: Array
    cells: Indices
    height: int
    diagonal: int
    band: Band

    def times(self, factor: float, plus: float = 0) -> Array:
        """The storage of factor * W + plus * I."""
        flat = np.zeros(self.height * len(self.band.order))
        flat[self.cells] = factor * self.values
        flat[self.diagonal :: self.height] += plus
        return flat.reshape(-1, self.height).T


def cholesky(band: Array) -> Array:
    """The factor, in place. Its first row is the diagonal."""
    factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def squared_norm(
    w: sparse.csr_array, band: Band, value: float, guess: float
) -> float | None:
    """tr(A'A) for A = W S^-1 and S = I - value W, to seven digits or more, or None.

    It is the slope of log|S'S + t W'W| at t = 0, so it needs no inverse. `guess` is
    tr(AA), which is of the same size.
    """
    least = float(w.data @ w.data)
    if guess > LARGEST_NORM * least / w.shape[0] + 10 * least:
        return None
    wide = Band(band.order, band.places, min(2 * band.width, w.shape[0] - 1))
    mirror, step = w.T.tocsr(), NUDGE / max(guess, least)
    squares, both = wide.lower(mirror @ w), wide.lower(w + mirror)

    def pivots(t: float) -> Array:
        normal = both.times(-value, 1)
        normal.T.ravel()[squares.cells] += (value**2 + t) * squares.values
        return cholesky(normal)[0]

    try:
        up, down = pivots(step), pivots(-step)
    except np.linalg.LinAlgError:
        return None
    rise = float(np.log(up / down).sum())
    return rise / step if rise < 6 * NUDGE else None
