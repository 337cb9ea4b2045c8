"""Factorisations of I - value * W."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, Indices
from .symmetry import SymmetricForm


@dataclass(frozen=True)
class OrderedForm:
    """`matrix` is W[order][:, order], in an order that keeps its factors sparse."""

    matrix: sparse.csc_array
    order: Indices

    @classmethod
    def of(cls, w: sparse.csr_array) -> "OrderedForm":
        # Ordering takes as long as factorising, so it is done once, by QDLDL's AMD.
        pattern = sparse.triu((w != 0) + (w.T != 0), 1).astype(float)
        definite = pattern + w.shape[0] * sparse.eye_array(w.shape[0])
        order = qdldl.Solver(sparse.csc_matrix(definite), upper=True).factors()[2]
        return cls(w[order][:, order].tocsc(), order)


Form = SymmetricForm | OrderedForm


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

    def __init__(self, form: OrderedForm, value: float) -> None:
        self._order = form.order
        # The diagonal is strong, so little pivoting is needed. The supernodes of a
        # neighbour graph are small, and narrow panels suit them.
        self._lu = splu(
            sparse.eye_array(len(form.order), format="csc") - value * form.matrix,
            permc_spec="NATURAL",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )

    def solve(self, columns: Array, transpose: bool) -> Array:
        solved = np.empty(columns.shape)
        ordered = columns[self._order]
        solved[self._order] = self._lu.solve(ordered, "T" if transpose else "N")
        return solved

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


def sparse_factor(w: Form, value: float) -> Factor:
    """The quickest sparse factorisation that applies."""
    return SparseLDL(w, value) if isinstance(w, SymmetricForm) else SparseLU(w, value)


def sparse_logdets(values: Sequence[float], w: Form) -> list[float]:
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
