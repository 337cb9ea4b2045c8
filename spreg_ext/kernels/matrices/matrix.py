"""A weights matrix, with everything that is worth computing only once for it."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ...exceptions import InputError, Note, option
from ..arrays import Array, Indices, ranks
from ..parallel import Progress, announce
from . import costs, spectrum
from .banded import Band
from .factor import (
    BandedForm,
    DenseLU,
    Factor,
    Form,
    LopsidedBand,
    OrderedForm,
    has_positive_pivots,
    sparse_factor,
)
from .iterative import TOLERANCE, KrylovSolver, ProductForm, Spectrum
from .logdet import CentredCurve, Curve, EigenCurve, SparseCurve
from .moments import Moments
from .series import SeriesCurve
from .spectrum import Interval, Unbounded, row_norms
from .symmetry import SymmetricForm, symmetric_form

EIGENVALUE_UNITS = 300, 120  # with and without symmetry; then factors are quicker
DENSE_UNITS = 120  # up to here, a dense LU is quicker than setting up a sparse one
SERIES_SECONDS = 15.0  # what a stretch may always cost, if the series was asked for


class SpatialMatrix:
    """A square weights matrix. Fits that share one share its log-determinants.

    The matrix is copied, and must not be changed afterwards. It computes by factors,
    or by series where those would be slow, unless `using` says otherwise.
    """

    centred = False
    scale: Array | None = None  # see ScaledMatrix
    _key: Array | None = None
    _periods = 1
    _progress: Progress = False

    def __init__(self, w: sparse.sparray | sparse.spmatrix | Array) -> None:
        given = sparse.csr_array(w, dtype=np.float64)
        # SuperLU, QDLDL and csgraph all want 32-bit indices.
        places = given.indices.astype(np.int32), given.indptr.astype(np.int32)
        self.csr = sparse.csr_array((given.data.copy(), *places), given.shape)
        self.csr.sum_duplicates()
        self.csr.eliminate_zeros()
        self.n: int = self.csr.shape[0]
        self.method = "auto"

    def using(
        self, method: str, y: Array | None = None, progress: Progress = False
    ) -> "SpatialMatrix":
        """This matrix for fitting y (n, T) by "auto", "series", or an exact method."""
        is_series = method == "series" or (method == "auto" and self._factors_are_slow)
        is_fresh = not is_series and "logdet" not in vars(self)
        is_watched = progress and is_fresh and self._factor_seconds > 0.2
        if not (is_series or self.is_series or is_watched):
            return self
        other = SpatialMatrix.__new__(SpatialMatrix)
        shared = {"csr", "n", "row_sums", "symmetric", "band", "_cyclic"}
        vars(other).update({k: v for k, v in vars(self).items() if k in shared})
        other.method, other._progress = method if is_series else "sparse", progress
        if y is not None and len(y) == self.n:
            other._key, other._periods = y[:, 0], max(y.shape[1] - 1, 1)
        return other

    @property
    def is_series(self) -> bool:
        """Whether it computes from sparse products alone."""
        return self.method == "series" or (
            self.method == "auto" and self._factors_are_slow
        )

    def lag(self, values: Array, transpose: bool = False) -> Array:
        """W @ values along the first axis, for an array of any shape."""
        w = self.csr.T if transpose else self.csr
        return (w @ values.reshape(self.n, -1)).reshape(values.shape)

    def project(self, values: Array) -> Array:
        """The part of the values on which the matrix acts."""
        return centre(values, self.scale) if self.centred else values

    @property
    def plain(self) -> "SpatialMatrix":
        """The matrix without any centring or scaling."""
        return self

    def like(self, plain: "SpatialMatrix") -> "SpatialMatrix":
        """Another matrix, centred and scaled as this one is."""
        scaled = plain if self.scale is None else ScaledMatrix(plain, self.scale)
        return CentredMatrix(scaled) if self.centred else scaled

    def factor(self, value: float, tolerance: float = TOLERANCE) -> Factor:
        """What solves with I - value * W: exactly, or by series to `tolerance`."""
        if self.is_series:
            exact = partial(self._factorise, value)
            return KrylovSolver(self._products, value, tolerance, exact)
        return self._factorise(value)

    def _factorise(self, value: float) -> Factor:
        if self.n <= DENSE_UNITS or self.is_dense:
            return DenseLU(self.csr, value)
        return sparse_factor(self.form, value)

    @cached_property
    def row_sums(self) -> Array:
        return self.csr @ np.ones(self.n)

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
    def square_trace(self) -> float:
        """tr(WW)."""
        if self.symmetric:
            return float(self.symmetric.matrix.data @ self.symmetric.matrix.data)
        return float(self.csr.multiply(self.csr.T).data.sum())

    @cached_property
    def band(self) -> Band:
        return Band.of(self.csr, self.symmetric is not None)

    @cached_property
    def form(self) -> Form:
        """The similar matrix that is quickest to factorise."""
        w, symmetric = self.csr, self.symmetric
        if not costs.suits_a_band(w, self.band, bool(symmetric)):
            return symmetric or OrderedForm.of(w)
        if symmetric:
            return BandedForm(symmetric, self.band)
        return LopsidedBand(w, self.band)

    @cached_property
    def eigenvalues(self) -> NDArray[np.inexact]:
        """All the eigenvalues. This builds a dense array."""
        if self.symmetric:
            return linalg.eigvalsh(self.symmetric.matrix.toarray())
        return linalg.eigvals(self._cyclic.toarray())

    @cached_property
    def interval(self) -> Interval:
        """The range of the parameter that multiplies this matrix."""
        if not self.csr.nnz:
            raise InputError(
                "No unit has a neighbour in these weights, so their spatial parameter "
                "cannot be estimated. Use wider weights, or leave the term out."
            )
        if not self._cyclic.nnz:
            sums = row_norms(self.csr)
            end = 1 / float(sums.max())
            return Unbounded(-end, end, 1 / float(np.median(sums[sums > 0])))
        norm, is_eigenvalue = self._norm
        if self.is_series:
            ends = self._spectrum.low, self._spectrum.high
        elif self._uses_eigenvalues:
            parts = self.eigenvalues.real
            ends = float(parts.min()), float(parts.max())
        else:
            w = self.symmetric.matrix if self.symmetric else self._cyclic
            symmetric = bool(self.symmetric)
            check = partial(has_positive_pivots, self.form)
            largest = norm
            if not is_eigenvalue:
                largest = spectrum.largest_eigenvalue(w, symmetric, norm, check)
            radius = largest if self.csr.data.min() > 0 else norm
            ends = spectrum.smallest_eigenvalue(w, symmetric, radius, check), largest
        return spectrum.stable_interval(*ends, norm)

    @cached_property
    def logdet(self) -> Curve:
        """The curve value -> log|I - value * W|."""
        if isinstance(self.interval, Unbounded):
            return EigenCurve(np.zeros(1), self.interval)
        if self.is_series:
            budget = max(
                12 * self._factor_seconds, SERIES_SECONDS * (self.method == "series")
            )
            moments, exact = Moments(self._products, self._spectrum), self._sparse_curve
            return SeriesCurve(
                moments, self.interval, self._periods, budget, exact, self._progress
            )
        if self._uses_eigenvalues:
            return EigenCurve(self.eigenvalues, self.interval)
        return self._sparse_curve()

    def _sparse_curve(self) -> SparseCurve:
        is_large = self.symmetric and self.n > costs.QUICK_UNITS
        cost = self._factor_seconds, self._progress
        return SparseCurve(
            self.form, self.interval, *cost, self._spectrum if is_large else None
        )

    @property
    def curve_seconds(self) -> float:
        """A rough cost of the log-determinants of one fit."""
        if self.is_series:
            return 2e-6 * self.csr.nnz
        return 0.0 if "logdet" in vars(self) else 22 * self._factor_seconds

    @property
    def is_dense(self) -> bool:
        return costs.is_dense(self.csr)

    @property
    def _uses_eigenvalues(self) -> bool:
        return self.is_dense or self.n <= EIGENVALUE_UNITS[self.symmetric is None]

    @cached_property
    def _cyclic(self) -> sparse.csr_array:
        return self.csr if self.symmetric else spectrum.cyclic_part(self.csr)

    @cached_property
    def _norm(self) -> tuple[float, bool]:
        return spectrum.bound(self.csr, self._cyclic, self.row_sums)

    @cached_property
    def _products(self) -> ProductForm:
        places = np.arange(self.n) if self._key is None else ranks(self._key)
        return ProductForm.of(self.symmetric or self.csr, self.band, places)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self._products, *self._norm)

    @cached_property
    def _factor_seconds(self) -> float:
        if self.n <= costs.QUICK_UNITS:
            return 0.0
        return costs.factor_seconds(self.csr, self.band, bool(self.symmetric))

    @cached_property
    def _factors_are_slow(self) -> bool:
        if self.n > costs.EXACT_UNITS:
            return True
        if self.is_dense:
            return self.n > costs.EXACT_DENSE_UNITS
        is_slow = self._factor_seconds > costs.QUICK_SECONDS
        return is_slow and not costs.is_ordinary(self.csr, self.band)


class _Derived(SpatialMatrix):
    """A matrix that takes its range and its factors from `whole`."""

    whole: SpatialMatrix

    @property
    def plain(self) -> SpatialMatrix:
        return self.whole.plain

    @property
    def is_series(self) -> bool:
        return self.whole.is_series

    @cached_property
    def row_standardised(self) -> bool:
        return self.whole.row_standardised

    @cached_property
    def interval(self) -> Interval:
        return self.whole.interval


class ScaledMatrix(_Derived):
    """D W D^-1, which lags rows that were multiplied by D = diag(scale).

    It serves observation weights, and has W's eigenvalues and log-determinants.
    """

    scale: Array

    def __init__(self, whole: SpatialMatrix, scale: Array) -> None:
        self.whole, self.scale, self.n = whole, scale, whole.n
        self.method, w = whole.method, whole.csr
        values = w.data * np.repeat(scale, np.diff(w.indptr)) / scale[w.indices]
        self.csr = sparse.csr_array((values, w.indices, w.indptr), w.shape)

    def using(
        self, method: str, y: Array | None = None, progress: Progress = False
    ) -> SpatialMatrix:
        whole = self.whole.using(method, y, progress)
        return self if whole is self.whole else self.like(whole)

    def factor(self, value: float, tolerance: float = TOLERANCE) -> Factor:
        return _ScaledFactor(self.whole.factor(value, tolerance), self.scale[:, None])

    @cached_property
    def logdet(self) -> Curve:
        return self.whole.logdet


class _ScaledFactor:
    def __init__(self, whole: Factor, scale: Array) -> None:
        self._whole, self._scale = whole, scale

    def solve(self, columns: Array, transpose: bool) -> Array:
        scale = 1 / self._scale if transpose else self._scale
        return scale * self._whole.solve(columns / scale, transpose)

    def logdet(self) -> float:
        return self._whole.logdet()


class CentredMatrix(_Derived):
    """A row-standardised matrix acting on data without its period means.

    This is Lee and Yu's (2010) transformation for time effects, kept in n
    coordinates so that the matrix stays sparse.
    """

    centred = True

    def __init__(self, whole: SpatialMatrix) -> None:
        self.whole, self.csr, self.n = whole, whole.csr, whole.n
        self.method, self.scale = whole.method, whole.scale

    def lag(self, values: Array, transpose: bool = False) -> Array:
        return self.project(self.whole.lag(self.project(values), transpose))

    def factor(self, value: float, tolerance: float = TOLERANCE) -> Factor:
        return _CentredFactor(self, self.whole.factor(value, tolerance), value)

    @cached_property
    def logdet(self) -> Curve:
        return CentredCurve(self.whole.logdet)


class _CentredFactor:
    def __init__(self, matrix: CentredMatrix, whole: Factor, value: float) -> None:
        self._project, self._whole = matrix.project, whole
        self._lost_eigenvalue = value * matrix.plain.row_sums[0]

    def solve(self, columns: Array, transpose: bool) -> Array:
        return self._project(self._whole.solve(self._project(columns), transpose))

    def logdet(self) -> float:
        return self._whole.logdet() - float(np.log(1 - self._lost_eigenvalue))


def centre(values: Array, scale: Array | None = None) -> Array:
    """Subtract the mean over units; from rows times `scale`, their weighted mean."""
    if scale is None:
        return values - values.mean(axis=0)
    mean = np.tensordot(scale, values, 1) / (scale @ scale)
    return values - np.multiply.outer(scale, mean)


def by_method(
    matrices: Mapping[str, SpatialMatrix], method: str, y: Array, progress: Progress
) -> tuple[dict[str, SpatialMatrix], list[str]]:
    """The matrices for fitting y (n, T), and notes. Long work is announced."""
    chosen = {
        matrix: matrix.using(method, y, progress)
        for matrix in dict.fromkeys(matrices.values())
    }
    seconds = sum(matrix.curve_seconds for matrix in chosen.values())
    is_series = any(matrix.is_series for matrix in chosen.values())
    way = "a series" if is_series else "exact factors"
    announce(f"Log-determinants of {len(y):,} units, by {way}", seconds, progress)
    named = {name: chosen[matrix] for name, matrix in matrices.items()}
    if not is_series:
        return named, []
    text = (
        f"Log-determinants come from a series ({option('method', 'series')}), so the "
        "estimates can be up to 0.05 standard errors from the exact ones. "
        f"{option('method', 'sparse')} is exact."
    )
    return named, [Note("series", text)]
