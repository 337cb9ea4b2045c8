"""The precision of a spatial field given the data, and entries of its inverse."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array, Indices

# Columns share a dense block while it holds no more zeros than this, or a tenth. Such
# a block takes about as long as one turn of a Python loop.
BLOCK_ZEROS = 2000
# Where a factor costs more than so many solves, an old one serves as a preconditioner.
SOLVES = 30


class Precision:
    """A = R'R / sig2 + diag(h) with R = I - lam M, on a pattern that never changes.

    `inverse` gives the entries of A^-1 on that pattern, by the recurrence of Takahashi,
    Fagan and Chen (1973) in dense blocks. It costs about as much as the factor.
    """

    def __init__(self, m: sparse.csr_array) -> None:
        n = self.n = m.shape[0]
        reach = sparse.eye_array(n) + abs(m)
        self._upper = sparse.csc_matrix(sparse.triu(reach.T @ reach))
        self._upper.sort_indices()
        rows, columns = _entries(self._upper)
        self._diagonal = self._upper.indptr[1:] - 1
        self._linear = sparse.csr_array(m + m.T)[rows, columns]
        self._square = sparse.csr_array(m.T @ m)[rows, columns]
        self._solver = qdldl.Solver(self._filled(0.0, 1.0, np.ones(n)), upper=True)

        factor, _, order = self._solver.factors()
        self._blocks = _Blocks(factor)
        places = np.argsort(order)
        ends = np.sort([places[rows], places[columns]], axis=0)
        self._cells = self._blocks.cells(ends[1], ends[0])
        work = np.square(np.diff(factor.indptr), dtype=float).sum()
        self._is_costly, self._has_factor = work > 4 * SOLVES * factor.nnz, False

    def _filled(self, lam: float, sig2: float, h: Array) -> sparse.csc_matrix:
        self._upper.data = (lam * self._square - self._linear) * (lam / sig2)
        self._upper.data[self._diagonal] += 1 / sig2 + h
        return self._upper

    def factorise(self, lam: float, sig2: float, h: Array) -> None:
        self._solver.update(self._filled(lam, sig2, h), upper=True)
        self._has_factor = True

    def solve(self, values: Array) -> Array:
        """By the latest factor, for a vector or for each column."""
        if values.ndim == 1:
            return self._solver.solve(values)
        return np.column_stack([self._solver.solve(c.copy()) for c in values.T])

    def newton_step(self, lam: float, sig2: float, h: Array, slope: Array) -> Array:
        """A^-1 slope to a few digits, without a new factor if the old one will do."""
        if self._is_costly and self._has_factor:
            upper, shape = self._filled(lam, sig2, h), (self.n, self.n)
            own = upper.data[self._diagonal]
            a = LinearOperator(
                shape, lambda v: upper @ v + upper.T @ v - own * v, float
            )
            near = LinearOperator(shape, self.solve, dtype=float)
            step, failed = cg(a, slope, rtol=1e-3, maxiter=SOLVES, M=near)
            if not failed:
                return step
        self.factorise(lam, sig2, h)
        return self.solve(slope)

    def inverse(self, lam: float) -> tuple[float, Array, float]:
        """log|A|, the diagonal of A^-1, and tr(A^-1 d(R'R)/d lam)."""
        factor, pivots, _ = self._solver.factors()
        if not pivots.min() > 0:
            raise np.linalg.LinAlgError("The precision is not positive definite.")
        entries = self._blocks.invert(factor.data, pivots)[self._cells]
        terms = entries * (2 * lam * self._square - self._linear)
        trace = 2 * terms.sum() - terms[self._diagonal].sum()
        return float(np.log(pivots).sum()), entries[self._diagonal], float(trace)


class _Blocks:
    """The columns of a unit triangular factor, gathered into relaxed supernodes.

    A block's rows are its own columns, and then those below its last column. The
    latter are all rows of its parent block.
    """

    def __init__(self, factor: sparse.csc_matrix) -> None:
        n, starts, below = factor.shape[0], factor.indptr, factor.indices
        self._n = n
        tops, self._block, parents = _supernodes(factor)
        self._sizes = np.bincount(self._block)
        members = np.split(np.argsort(self._block, kind="stable"), self._sizes.cumsum())
        rows = [
            np.append(own, below[starts[top] : starts[top + 1]])
            for own, top in zip(members, tops, strict=False)
        ]
        heights = np.array([len(r) for r in rows])
        self._keys = np.concatenate([b * n + r for b, r in enumerate(rows)])
        self._firsts = heights.cumsum() - heights
        self._offsets = np.append(0, (heights * self._sizes).cumsum())
        self._places = self._place(self._block, np.arange(n))
        self._factor_cells = self.cells(*_entries(factor))
        self._members = members
        self._children: list[list[tuple[int, Indices]]] = [[] for _ in tops]
        for b, parent in enumerate(parents[:-1]):
            shared = np.searchsorted(rows[parent], rows[b][self._sizes[b] :])
            self._children[parent].append((b, shared))

    def _place(self, blocks: Indices, rows: Indices) -> Indices:
        found = np.searchsorted(self._keys, blocks * self._n + rows)
        return found - self._firsts[blocks]

    def cells(self, rows: Indices, columns: Indices) -> Indices:
        """Where entries of the lower triangle lie in the blocks' storage."""
        blocks = self._block[columns]
        cells = self._place(blocks, rows) * self._sizes[blocks]
        return cells + self._offsets[blocks] + self._places[columns]

    def invert(self, values: Array, pivots: Array) -> Array:
        """The storage of (L D L')^-1, from the entries of L and D."""
        storage = np.zeros(self._offsets[-1])
        storage[self._factor_cells] = values
        waiting = [(len(self._sizes) - 1, np.empty((0, 0)))]
        while waiting:
            b, rest = waiting.pop()
            k = self._sizes[b]
            block = storage[self._offsets[b] : self._offsets[b + 1]].reshape(-1, k)
            block.flat[: k * k : k + 1] = 1
            own = lapack.dtrtri(block[:k].T, unitdiag=1)[0].T
            pull = block[k:] @ own
            block[k:] = -(rest @ pull)
            block[:k] = (own.T / pivots[self._members[b]]) @ own - pull.T @ block[k:]
            if self._children[b]:
                whole = np.empty((len(block), len(block)))
                whole[:, :k], whole[:k, k:], whole[k:, k:] = block, block[k:].T, rest
                for child, shared in self._children[b]:
                    waiting.append((child, whole.take(shared, 0).take(shared, 1)))
        return storage


def _supernodes(factor: sparse.csc_matrix) -> tuple[Indices, Indices, Indices]:
    """Each block's last column, each column's block, and each block's parent."""
    n, counts = factor.shape[0], np.diff(factor.indptr)
    # The trees of separate parts of the map are strung together by their roots.
    parents, roots = np.arange(n), np.flatnonzero(counts == 0)
    parents[counts > 0] = factor.indices[factor.indptr[:-1][counts > 0]]
    parents[roots[:-1]] = roots[1:]
    below, sizes, zeros, top = counts.tolist(), [1] * n, [0] * n, list(range(n))
    for j, p in enumerate(parents[:-1].tolist()):
        empty = zeros[j] + zeros[p] + sizes[j] * (sizes[p] + below[p] - below[j])
        size = sizes[j] + sizes[p]
        if empty <= max(BLOCK_ZEROS, size * (size / 2 + below[p]) / 10):
            sizes[p], zeros[p], top[j] = size, empty, p
    for j in reversed(range(n)):
        top[j] = top[top[j]]
    tops, block = np.unique(top, return_inverse=True)
    return tops, block, block[parents[tops]]


def _entries(matrix: sparse.csc_matrix) -> tuple[Indices, Indices]:
    """The rows and columns of all that is stored, zeros included."""
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices, columns
