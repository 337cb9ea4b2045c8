"""Factorisations of I - value * W."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, Indices
from .banded import Band, Packed, cholesky
from .symmetry import SymmetricForm

SPARE_UNITS = 20_000  # up to here, a solver that is kept holds about 20 MB at most


@dataclass(frozen=True)
class OrderedForm:
    """`matrix` is W[order][:, order], in an order that keeps its factors sparse."""

    matrix: sparse.csc_array
    order: Indices

    @classmethod
    def of(cls, w: sparse.csr_array) -> "OrderedForm":
        # Ordering takes as long as factorising, so it is done once, by QDLDL's AMD.
        n, links = w.shape[0], w.tocoo()
        own = np.arange(n, dtype=links.row.dtype)
        rows, columns = np.append(links.row, own), np.append(links.col, own)
        ends = np.minimum(rows, columns), np.maximum(rows, columns)
        definite = sparse.csc_matrix((np.where(rows == columns, 2.0 * n, 1), ends))
        order = qdldl.Solver(definite, upper=True).factors()[2]
        places = np.argsort(order).astype(own.dtype)
        entries = links.data, (places[links.row], places[links.col])
        return cls(sparse.csc_array(entries, w.shape), order)

    @cached_property
    def _stored(self) -> tuple[sparse.csc_array, Array]:
        """W, and the entries of I on the same pattern."""
        w, n = self.matrix.tocoo(), len(self.order)
        own = np.arange(n, dtype=w.row.dtype)
        ends = np.append(w.row, own), np.append(w.col, own)
        w = sparse.csc_array((np.append(w.data, np.zeros(n)), ends))
        # Filters share these indices, which SuperLU would otherwise sort in place.
        w.sum_duplicates()
        columns = np.repeat(np.arange(w.shape[0]), np.diff(w.indptr))
        return w, (w.indices == columns) * 1.0

    def filter(self, value: float) -> sparse.csc_array:
        w, identity = self._stored
        return sparse.csc_array(
            (identity - value * w.data, w.indices, w.indptr), w.shape
        )


@dataclass(frozen=True)
class BandedForm:
    """A symmetric form that is factorised as a band."""

    whole: SymmetricForm
    band: Band

    @property
    def matrix(self) -> sparse.csr_array:
        return self.whole.matrix

    @cached_property
    def packed(self) -> Packed:
        return self.band.lower(self.matrix)


@dataclass(frozen=True)
class LopsidedBand:
    """A matrix with no symmetric form that is factorised as a band."""

    matrix: sparse.csr_array
    band: Band

    @cached_property
    def packed(self) -> Packed:
        return self.band.whole(self.matrix)


Form = SymmetricForm | OrderedForm | BandedForm | LopsidedBand


class Factor(Protocol):
    """A factorised square matrix."""

    def solve(self, columns: Array, transpose: bool) -> Array:
        """Apply the inverse, or its transpose, to an (n, k) array."""

    def logdet(self) -> float:
        """Log of the absolute determinant."""


class DenseLU:
    """LAPACK's LU, for matrices that are tiny or already dense."""

    def __init__(self, w: sparse.csr_array, value: float) -> None:
        dense = w.toarray(order="F")
        dense *= -value
        dense[np.diag_indices_from(dense)] += 1
        self._lu = linalg.lu_factor(dense, overwrite_a=True, check_finite=False)

    def solve(self, columns: Array, transpose: bool) -> Array:
        return linalg.lu_solve(self._lu, columns, int(transpose), check_finite=False)

    def logdet(self) -> float:
        return _log_product(self._lu[0].diagonal())


class SparseLU:
    """SuperLU, for weights with no symmetric form."""

    def __init__(self, form: OrderedForm, value: float, pivots: bool = True) -> None:
        self._order = form.order
        # The diagonal is strong, so little pivoting is needed. The supernodes of a
        # neighbour graph are small, and narrow panels suit them.
        self._lu = splu(
            form.filter(value),
            permc_spec="NATURAL",
            diag_pivot_thresh=0.01 * pivots,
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
        return _log_product(self.pivots())

    def pivots(self) -> Array:
        return self._lu.U.diagonal()


class SparseLDL:
    """QDLDL on the symmetric form.

    Finding the ordering takes twice as long as a factorisation. So `move_to` reuses
    it, and on a map of moderate size a factor leaves its solver to the next one.
    """

    _solver: Any = None

    def __init__(self, form: SymmetricForm, value: float) -> None:
        self._scale, self._spare = form.scale[:, None], form.spare
        self._weights, self._upper = form.upper.data, copy(form.upper)
        self._diagonal = self._upper.indptr[1:] - 1
        try:
            self._value, self._solver = self._spare.pop()
        except IndexError:
            self._value = value
            self._solver = qdldl.Solver(self._filled(value), upper=True)
        self.move_to(value)

    def __del__(self) -> None:
        if self._solver and len(self._scale) <= SPARE_UNITS:
            self._spare[:] = [(self._value, self._solver)]

    def _filled(self, value: float) -> sparse.csc_matrix:
        self._upper.data = -value * self._weights
        self._upper.data[self._diagonal] += 1.0
        return self._upper

    def move_to(self, value: float) -> None:
        if value != self._value:
            self._value = np.nan  # until the update is whole
            self._solver.update(self._filled(value), upper=True)
            self._value = value

    def solve(self, columns: Array, transpose: bool) -> Array:
        scale = 1 / self._scale if transpose else self._scale
        rows = np.array((columns * scale).T, order="C")
        for row in rows:
            row[:] = self._solver.solve(row)
        return rows.T / scale

    def logdet(self) -> float:
        return _log_product(self.pivots())

    def pivots(self) -> Array:
        return self._solver.factors()[1]


class BandCholesky:
    """LAPACK's Cholesky factor of a band. The value must lie in its range."""

    def __init__(self, form: BandedForm, value: float) -> None:
        self._band, self._scale = form.band, form.whole.scale[:, None]
        self._factor = cholesky(form.packed.times(-value, 1))

    def solve(self, columns: Array, transpose: bool) -> Array:
        scale = 1 / self._scale if transpose else self._scale
        ordered = (columns * scale)[self._band.order]
        solved = linalg.lapack.dpbtrs(self._factor, ordered, lower=1)[0]
        return solved[self._band.places] / scale

    def logdet(self) -> float:
        return _log_product(self.pivots())

    def pivots(self) -> Array:
        return self._factor[0] ** 2


class BandLU:
    """LAPACK's LU of a band."""

    def __init__(self, form: LopsidedBand, value: float) -> None:
        self._band, width = form.band, form.band.width
        self._lu, self._swaps, _ = linalg.lapack.dgbtrf(
            form.packed.times(-value, 1), width, width, overwrite_ab=1
        )

    def solve(self, columns: Array, transpose: bool) -> Array:
        band, width = self._band, self._band.width
        solved = linalg.lapack.dgbtrs(
            self._lu, width, width, columns[band.order], self._swaps, int(transpose)
        )[0]
        return solved[band.places]

    def logdet(self) -> float:
        return _log_product(self.pivots())

    def pivots(self) -> Array:
        return self._lu[2 * self._band.width]

    @property
    def sign(self) -> float:
        """That of the determinant."""
        swaps = np.count_nonzero(self._swaps != np.arange(len(self._swaps)))
        return float((-1) ** swaps * np.sign(self.pivots()).prod())


def sparse_factor(w: Form, value: float) -> Factor:
    """The quickest sparse factorisation that applies."""
    if isinstance(w, LopsidedBand):
        return BandLU(w, value)
    if isinstance(w, BandedForm):
        try:
            return BandCholesky(w, value)
        except np.linalg.LinAlgError:
            w = w.whole
    return SparseLDL(w, value) if isinstance(w, SymmetricForm) else SparseLU(w, value)


def has_positive_pivots(w: Form, value: float) -> bool:
    """Whether no singular filter lies between zero and this value.

    The test is exact for a symmetric form. Otherwise it shows that one was passed.
    """
    if isinstance(w, LopsidedBand):
        return BandLU(w, value).sign > 0
    try:
        if isinstance(w, OrderedForm):
            pivots = SparseLU(w, value, pivots=False).pivots()
        elif isinstance(w, BandedForm):
            pivots = BandCholesky(w, value).pivots()
        else:
            pivots = SparseLDL(w, value).pivots()
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return False
    return bool(pivots.min() > 0)


def sparse_logdets(values: Sequence[float], w: Form) -> list[float]:
    """Exact log|I - value * W| at each value."""
    if not isinstance(w, SymmetricForm):
        return [sparse_factor(w, value).logdet() for value in values]
    factor = SparseLDL(w, values[0])
    logdets = [factor.logdet()]
    for value in values[1:]:
        factor.move_to(value)
        logdets.append(factor.logdet())
    return logdets


def _log_product(pivots: Array) -> float:
    return float(np.log(np.abs(pivots)).sum())
