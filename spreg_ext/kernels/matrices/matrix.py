"""A weights matrix, with everything that is worth computing only once for it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ...exceptions import InputError
from ..arrays import Array, Indices
from .factor import DenseLU, Factor, Form, OrderedForm, sparse_factor
from .logdet import CentredCurve, Curve, EigenCurve, SparseCurve
from .spectrum import Interval, largest_eigenvalue, smallest_eigenvalue, stable_interval
from .symmetry import SymmetricForm, symmetric_form

EIGENVALUE_UNITS = 600  # beyond this, sparse factorisations are quicker
DENSE_UNITS = 200
DENSE_SHARE = 0.2


class SpatialMatrix:
    """A square weights matrix. Fits that share one share its log-determinants.

    The matrix is copied, and must not be changed afterwards.
    """

    centred = False

    def __init__(self, w: sparse.sparray | sparse.spmatrix | Array) -> None:
        self.csr = sparse.csr_array(w, dtype=np.float64, copy=True)
        self.csr.sum_duplicates()
        self.csr.eliminate_zeros()
        # SuperLU, QDLDL and csgraph all want 32-bit indices.
        self.csr.indices = self.csr.indices.astype(np.int32, copy=False)
        self.csr.indptr = self.csr.indptr.astype(np.int32, copy=False)
        self.n: int = self.csr.shape[0]

    def lag(self, values: Array, transpose: bool = False) -> Array:
        """W @ values along the first axis, for an array of any shape."""
        w = self.csr.T if transpose else self.csr
        return (w @ values.reshape(self.n, -1)).reshape(values.shape)

    def factor(self, value: float) -> Factor:
        """Factorise I - value * W."""
        if self.n <= DENSE_UNITS or self._is_dense:
            return DenseLU(self.csr, value)
        return sparse_factor(self.form, value)

    @cached_property
    def row_sums(self) -> Array:
        return self.csr.sum(axis=1)

    @cached_property
    def islands(self) -> Indices:
        """Positions of the units with no neighbours."""
        return np.flatnonzero(np.diff(self.csr.indptr) == 0)

    @cached_property
    def row_standardised(self) -> bool:
        """Whether every row but the islands' sums to 1, within a file's rounding."""
        sums = np.delete(self.row_sums, self.islands)
        return bool(np.all(np.abs(sums - 1) < 1e-5))

    @cached_property
    def symmetric(self) -> SymmetricForm | None:
        return symmetric_form(self.csr)

    @cached_property
    def form(self) -> Form:
        """The similar matrix that is quickest to factorise."""
        return self.symmetric or OrderedForm.of(self.csr)

    @cached_property
    def eigenvalues(self) -> NDArray[np.inexact]:
        """All the eigenvalues. This builds a dense array."""
        if self.symmetric:
            return linalg.eigvalsh(self.symmetric.matrix.toarray())
        return linalg.eigvals(self.csr.toarray())

    @cached_property
    def interval(self) -> Interval:
        """The range of the parameter that multiplies this matrix."""
        if not self.csr.nnz:
            raise InputError(
                "No unit has a neighbour in these weights, so their spatial parameter "
                "cannot be estimated. Use wider weights, or leave the term out."
            )
        norm = float(abs(self.csr).sum(axis=1).max())
        if self._uses_eigenvalues:
            parts = self.eigenvalues.real
            return stable_interval(float(parts.min()), float(parts.max()), norm)
        symmetric = self.symmetric is not None
        w = self.symmetric.matrix if self.symmetric else self.csr
        # Equal row sums among linked units make that sum an eigenvalue.
        if np.allclose(self.row_sums[self.csr.indices], norm, rtol=1e-9, atol=0):
            largest = norm
        else:
            largest = largest_eigenvalue(w, symmetric, norm)
        radius = largest if self.csr.data.min() > 0 else norm
        smallest = smallest_eigenvalue(w, symmetric, radius)
        return stable_interval(smallest, largest, norm)

    @cached_property
    def logdet(self) -> Curve:
        """The curve value -> log|I - value * W|."""
        if self._uses_eigenvalues:
            return EigenCurve(self.eigenvalues, self.interval)
        return SparseCurve(self.form, self.interval)

    @property
    def _is_dense(self) -> bool:
        return self.csr.nnz > DENSE_SHARE * self.n**2

    @property
    def _uses_eigenvalues(self) -> bool:
        return self.n <= EIGENVALUE_UNITS or self._is_dense


class CentredMatrix(SpatialMatrix):
    """A row-standardised matrix acting on data without its period means.

    This is Lee and Yu's (2010) transformation for time effects, kept in n
    coordinates so that the matrix stays sparse.
    """

    centred = True

    def __init__(self, whole: SpatialMatrix) -> None:
        self.whole, self.csr, self.n = whole, whole.csr, whole.n

    def lag(self, values: Array, transpose: bool = False) -> Array:
        return centre(self.whole.lag(centre(values), transpose))

    def factor(self, value: float) -> Factor:
        return _CentredFactor(self.whole.factor(value), value * self.row_sums[0])

    @cached_property
    def interval(self) -> Interval:
        return self.whole.interval

    @cached_property
    def logdet(self) -> Curve:
        return CentredCurve(self.whole.logdet)


class _CentredFactor:
    def __init__(self, whole: Factor, lost_eigenvalue: float) -> None:
        self._whole, self._lost = whole, lost_eigenvalue

    def solve(self, columns: Array, transpose: bool) -> Array:
        return centre(self._whole.solve(centre(columns), transpose))

    def logdet(self) -> float:
        return self._whole.logdet() - float(np.log(1 - self._lost))


def centre(values: Array) -> Array:
    """Subtract the mean over units."""
    return values - values.mean(axis=0)
