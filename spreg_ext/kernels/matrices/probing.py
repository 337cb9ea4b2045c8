"""Polynomials in W times random probes, a slab of rows at a time."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from .banded import Band

BLOCK = 8  # probes at a time: the bits of a random byte
SLAB_ROWS = 8192  # of a product at a time, so that its result stays in the cache
# Wide weights are multiplied as dense tiles, by BLAS, and many blocks at a time.
TILE_LINKS, TILE_ROWS, TILE_FILL, TILE_ENTRIES, TILE_BLOCKS = 100, 128, 0.15, 1e8, 8

Part = slice | Indices
Slab = tuple[Part, Part, sparse.csr_array | Array]  # rows, columns, entries


def tiles(w: sparse.csr_array, width: int) -> list[tuple[Indices, Indices]]:
    """Compact groups of rows and the columns of their links, if those are full enough.

    `w` is a band. Its rows form strips of the map, and a strip's band runs along it.
    """
    n, found = w.shape[0], []
    if w.nnz < TILE_LINKS * n:
        return []
    height = TILE_ROWS * (1 + width // (2 * TILE_ROWS))
    for start in range(0, n, height):
        strip = slice(start, start + height)
        along = start + Band.of(w[strip, strip]).order.astype(np.intp)
        for rows in np.split(along, range(TILE_ROWS, len(along), TILE_ROWS)):
            is_linked = np.zeros(n, bool)
            is_linked[w[rows].indices] = is_linked[rows] = True
            found.append((rows, np.flatnonzero(is_linked)))
    entries = sum(len(rows) * len(columns) for rows, columns in found)
    return found if entries <= min(w.nnz / TILE_FILL, TILE_ENTRIES) else []


def slabs(
    w: sparse.csr_array,
    shift: float,
    scale: float,
    tiles: list[tuple[Indices, Indices]],
) -> list[Slab]:
    """scale * (W - shift * I), cut up: into the tiles, if there are any."""
    n, found = w.shape[0], list[Slab]()
    for rows, columns in tiles:
        dense = w[rows][:, columns].toarray()
        dense[np.arange(len(rows)), np.searchsorted(columns, rows)] -= shift
        found.append((rows, columns, scale * dense))
    for start in () if tiles else range(0, n, SLAB_ROWS):
        part = slice(start, start + SLAB_ROWS)
        slab = w[part]
        own = sparse.eye_array(*slab.shape, k=start, format="csr")
        found.append((part, slice(None), scale * (slab - shift * own)))
    return found


def signs(ranks: Indices, blocks: range) -> Array:
    """Blocks of probes. They depend on nothing else, so any worker can draw them."""
    drawn = [
        np.random.default_rng(block).integers(0, 256, len(ranks), np.uint8)[ranks]
        for block in blocks
    ]
    bits = np.unpackbits(np.column_stack(drawn)).reshape(len(ranks), -1).view(np.int8)
    return (2 * bits - 1).astype(float)


def chebyshev_moments(
    blocks: range, step: list[Slab], ranks: Indices, terms: int
) -> Array:
    """Each product gives two moments, as T_(i+j) = 2 T_i T_j - T_(i-j)."""
    vector = signs(ranks, blocks)
    last, moments = np.zeros_like(vector), np.zeros((terms + 2, vector.shape[1]))
    for j in range(1, terms + 1, 2):
        for rows, columns, slab in step:
            following = slab @ vector[columns]
            if j == 1:
                following /= 2
            following -= last[rows]
            last[rows] = following
            moments[j] += _dots(vector[rows], following)
            moments[j + 1] += _dots(following, following)
        last, vector = vector, last
    moments[0] = len(ranks)
    moments[2::2] = 2 * moments[2::2] - moments[0]
    moments[3::2] = 2 * moments[3::2] - moments[1]
    return moments[: terms + 1]


def power_moments(blocks: range, step: list[Slab], ranks: Indices, terms: int) -> Array:
    start = signs(ranks, blocks)
    vector, following = start.copy(), np.empty_like(start)
    moments = np.zeros((terms + 1, start.shape[1]))
    moments[0] = len(ranks)
    for j in range(1, terms + 1):
        for rows, columns, slab in step:
            following[rows] = slab @ vector[columns]
            moments[j] += _dots(start[rows], following[rows])
        vector, following = following, vector
    return moments


def _dots(left: Array, right: Array) -> Array:
    # BLAS forms all the pairs sooner than NumPy sums the short rows.
    return (left.T @ right).diagonal()
