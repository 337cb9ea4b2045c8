"""Factorisations of I - value * W."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .arrays import Array
from .symmetry import SymmetricForm


class Factor(Protocol):
    """A factorised square matrix."""

    def solve(self, columns: Array, transpose: bool) -> Array:
        """Apply the inverse, or its transpose, to an (n, k) array."""

    def logdet(self) -> float:
        """Log of the absolute determinant."""


class DenseLU:
    """LAPACK's LU, for matrices that are tiny or already dense."""

    def __init__(self, w: sparse.csr_array, value: float) -> None:
        self._lu = linalg.lu_factor(np.eye(w.shape[0]) - value * w.toarray())

    def solve(self, columns: Array, transpose: bool) -> Array:
        return linalg.lu_solve(self._lu, columns, int(transpose), check_finite=False)

    def logdet(self) -> float:
        return _log_product(self._lu[0].diagonal())


class SparseLU:
    """SuperLU, for weights with no symmetric form."""

    def __init__(self, w: sparse.csr_array, value: float) -> None:
        # Neighbour graphs are nearly symmetric and the diagonal is strong, so a
        # symmetric ordering with little pivoting halves the fill.
        self._lu = splu(
            (sparse.eye_array(w.shape[0]) - value * w).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )

    def solve(self, columns: Array, transpose: bool) -> Array:
        return self._lu.solve(columns, "T" if transpose else "N")

    def logdet(self) -> float:
        return _log_product(self._lu.U.diagonal())


class SparseLDL:
    """QDLDL on the symmetric form. `move_to` reuses the ordering."""

    def __init__(self, form: SymmetricForm, value: float) -> None:
        n = len(form.scale)
        self._scale = form.scale[:, None]
        self._upper = sparse.csc_matrix(sparse.triu(form.matrix, 1) + sparse.eye(n))
        self._upper.sort_indices()
        self._diagonal = self._upper.indptr[1:] - 1
        self._weights = self._upper.data.copy()
        self._weights[self._diagonal] = form.matrix.diagonal()
        self._solver = qdldl.Solver(self._filled(value), upper=True)

    def _filled(self, value: float) -> sparse.csc_matrix:
        self._upper.data = -value * self._weights
        self._upper.data[self._diagonal] += 1.0
        return self._upper

    def move_to(self, value: float) -> None:
        self._solver.update(self._filled(value), upper=True)

    def solve(self, columns: Array, transpose: bool) -> Array:
        scale = 1 / self._scale if transpose else self._scale
        rows = np.array((columns * scale).T, order="C")
        for row in rows:
            row[:] = self._solver.solve(row)
        return rows.T / scale

    def logdet(self) -> float:
        return _log_product(self._solver.factors()[1])


def sparse_factor(w: sparse.csr_array | SymmetricForm, value: float) -> Factor:
    """The quickest sparse factorisation that applies."""
    return SparseLDL(w, value) if isinstance(w, SymmetricForm) else SparseLU(w, value)


def sparse_logdets(
    values: Sequence[float], w: sparse.csr_array | SymmetricForm
) -> list[float]:
    """Exact log|I - value * W| at each value."""
    if not isinstance(w, SymmetricForm):
        return [SparseLU(w, value).logdet() for value in values]
    factor = SparseLDL(w, values[0])
    logdets = [factor.logdet()]
    for value in values[1:]:
        factor.move_to(value)
        logdets.append(factor.logdet())
    return logdets


def _log_product(pivots: Array) -> float:
    return float(np.log(np.abs(pivots)).sum())
