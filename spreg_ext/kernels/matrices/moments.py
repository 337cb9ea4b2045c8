"""Traces of polynomials in W: the low ones exactly, and the rest from random probes.

A symmetric form takes Chebyshev's polynomials, in which log(1 - value * x) converges
fastest. Complex eigenvalues would make those grow, so other matrices take powers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Array, Indices
from ..parallel import Progress, parallel_map
from .banded import Band
from .iterative import ProductForm, Spectrum

DEEPEST = 8  # the highest power of W that is formed; it gives twice as many traces
SAMPLE_ROWS = 64  # enough for a rough cost of the powers
CHUNK_ENTRIES = 3_000_000  # of a power at a time: 36 MB
# Rough seconds, which only choose between ways to the same precision.
A_PRODUCT, A_SPARSE_PRODUCT, A_CALL = 7e-10, 6e-9, 5e-6
BLOCK = 8  # probes at a time: the bits of a random byte
SLAB_ROWS = 8192  # of a product at a time, so that its result stays in the cache
# Wide weights are multiplied as dense tiles, by BLAS, and many blocks at a time.
TILE_LINKS, TILE_ROWS, TILE_FILL, TILE_ENTRIES, TILE_BLOCKS = 100, 128, 0.15, 1e8, 8

Part = slice | Indices
Slab = tuple[Part, Part, sparse.csr_array | Array]  # rows, columns, entries


@dataclass(frozen=True)
class Moments:
    """The moments tr P_j(W) of one matrix, and what they cost."""

    form: ProductForm
    spectrum: Spectrum

    @property
    def centre(self) -> float:
        return (self.spectrum.high + self.spectrum.low) / 2

    @property
    def half_width(self) -> float:
        return max(self.spectrum.high - self.centre, 1e-3 * self.spectrum.radius)

    def ends(self, rate: float) -> Array:
        """The values, below and above zero, at which terms shrink at this rate."""
        signs = np.array([-1.0, 1.0])
        if not self.form.symmetric:
            return signs * rate / self.spectrum.radius
        poles = self.centre + signs * self.half_width * (rate + 1 / rate) / 2
        return signs / np.maximum(signs * poles, 1e-3 * self.half_width)

    def rule(self, terms: int) -> tuple[NDArray[np.inexact], NDArray[np.inexact]]:
        """Nodes x, and the matrix that turns moments into weights v.

        The sum of v f(x) is then the series for tr f(W), for any f with f(0) = 0.
        """
        degrees = np.arange(terms + 1)
        angles = np.pi * (degrees + 0.5) / len(degrees)
        if self.form.symmetric:
            waves = np.cos(np.outer(angles, degrees)) * (1 + (degrees > 0))
            return self.centre + self.half_width * np.cos(angles), waves / len(degrees)
        # Half a circle will do, since only real parts are used.
        waves = np.exp(-1j * np.outer(angles, degrees)) * (degrees > 0)
        return self.spectrum.radius * np.exp(1j * angles), waves / len(degrees)

    def probed(self, blocks: range, terms: int, progress: Progress) -> Array:
        """z' P_j(W) z, with a row for each degree and a column for each probe."""
        if self.form.symmetric:
            task, step = chebyshev_moments, (self.centre, 2 / self.half_width)
        else:
            task, step = power_moments, (0.0, 1 / self.spectrum.radius)
        each = TILE_BLOCKS if self._tiles else 1
        found = parallel_map(
            task,
            [blocks[i : i + each] for i in range(0, len(blocks), each)],
            slabs(self.form.matrix, *step, self._tiles),
            self.form.ranks,
            terms,
            progress=progress,
            label="probes",
        )
        return np.hstack(found)

    @cached_property
    def _tiles(self) -> list[tuple[Indices, Indices]]:
        return tiles(self.form.matrix, self.form.band.width)

    def corrected(self, probed: Array, powers: Array) -> Array:
        """The moments, given the exact traces `powers` of W^0, W^1 and so on.

        Each polynomial's part in the low Chebyshev polynomials needs no probes.
        """
        known, terms = len(powers), len(probed) - 1
        radius = self.spectrum.radius
        in_chebyshev = self._powers_in_chebyshev(
            known if self.form.symmetric else terms + 1
        )
        exact = np.linalg.solve(
            in_chebyshev[:known, :known], powers / radius ** np.arange(known)
        )
        parts = (np.eye(terms + 1) if self.form.symmetric else in_chebyshev)[:, :known]
        errors = np.linalg.solve(parts[:known], probed[:known]) - exact[:, None]
        return probed - parts @ errors

    def _powers_in_chebyshev(self, count: int) -> Array:
        """Row j holds the Chebyshev series of (W / radius)^j."""
        times = np.diag(np.full(count - 1, 0.5), 1) + np.diag(
            np.full(count - 1, 0.5), -1
        )
        times[0, 1] = 1
        times = (
            self.centre * np.eye(count) + self.half_width * times
        ) / self.spectrum.radius
        rows = np.eye(count)
        for j in range(1, count):
            rows[j] = rows[j - 1] @ times
        return rows

    def exact_powers(self, depth: int, progress: Progress) -> Array:
        """tr W^j up to j = 2 * depth, forming the powers a few rows at a time."""
        w, n = self.form.matrix, len(self.form.ranks)
        chunks = int(np.ceil(n * self._row_entries[depth] / CHUNK_ENTRIES))
        edges = np.linspace(0, n, min(max(chunks, 1), n) + 1).astype(int)
        found = parallel_map(
            _power_traces,
            list(map(slice, edges[:-1], edges[1:])),
            w,
            None if self.form.symmetric else w.T.tocsr(),
            depth,
            progress=progress,
            label="exact traces",
        )
        return np.sum(found, axis=0)

    def probe_seconds(self, terms: int) -> float:
        """The cost of one probe."""
        w = self.form.matrix
        products = terms / 2 if self.form.symmetric else terms
        links = w.nnz / 5 if self._tiles else w.nnz
        return products * (A_PRODUCT * (links + 5 * w.shape[0]) + A_CALL)

    @property
    def depth_seconds(self) -> dict[int, float]:
        """The cost of `exact_powers` at each depth that is within reach."""
        entries, w = self._row_entries, self.form.matrix
        each = entries[:-1] * w.nnz + 3 * entries[1:] * w.shape[0]
        each = each * A_SPARSE_PRODUCT * (1 if self.form.symmetric else 2)
        return dict(enumerate(np.cumsum(each) - each[0], 1))

    @cached_property
    def _row_entries(self) -> Array:
        """The entries a row of W^0, W^1 and so on, from a sample of the rows."""
        w, ranks = self.form.matrix, self.form.ranks
        rows = w[np.flatnonzero(ranks % max(len(ranks) // SAMPLE_ROWS, 1) == 0)]
        entries = [1.0, w.nnz / len(ranks)]
        # Going on would cost more than a few thousand probes.
        while len(entries) <= DEEPEST and entries[-1] < 3000:
            rows = rows @ w
            entries.append(rows.nnz / rows.shape[0])
        return np.array(entries)


def _power_traces(
    rows: slice, w: sparse.csr_array, mirror: sparse.csr_array | None, depth: int
) -> Array:
    """These rows' part of tr W^(i+j), which is the sum of W^i times (W')^j."""
    power = w[rows]
    other = power if mirror is None else mirror[rows]
    traces = [power.shape[0], power.diagonal(rows.start).sum(), _sum(power, other)]
    for _ in range(1, depth):
        power = power @ w
        traces.append(_sum(power, other))
        other = power if mirror is None else other @ mirror
        traces.append(_sum(power, other))
    return np.array(traces)


def _sum(one: sparse.csr_array, other: sparse.csr_array) -> float:
    return float(
        one.data @ one.data if one is other else one.multiply(other).data.sum()
    )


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


def probe_signs(ranks: Indices, blocks: range) -> Array:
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
    vector = probe_signs(ranks, blocks)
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
    start = probe_signs(ranks, blocks)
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
