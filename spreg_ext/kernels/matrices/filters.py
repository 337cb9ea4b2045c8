"""The spatial filters S = I - sum(rho W) and R = I - sum(lam M)."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..arrays import Array
from .factor import Factor
from .iterative import TOLERANCE
from .matrix import SpatialMatrix


class Filter:
    """I - sum(value * matrix) over any number of terms. With none, the identity.

    It acts along the first axis of an array of any shape. The first `solve` or
    `logdet` factorises it. The factor is large and cannot be pickled, so keep a
    filter only for as long as the work that needs it.
    """

    _tolerance = TOLERANCE

    def __init__(self, terms: Iterable[tuple[SpatialMatrix, float]] = ()) -> None:
        self.terms = tuple(terms)
        self._kept: Factor | None = None

    @classmethod
    def of(cls, matrix: SpatialMatrix | None, value: float) -> "Filter":
        """The filter of one term, or the identity where there is no matrix."""
        return cls([] if matrix is None else [(matrix, value)])

    @property
    def is_series(self) -> bool:
        """Whether it solves from sparse products alone."""
        return any(matrix.is_series for matrix, _ in self.terms)

    def within(self, tolerance: float) -> "Filter":
        """The filter for solves that need few digits, which spares a series steps."""
        if not self.is_series:
            return self
        rough = Filter(self.terms)
        rough._tolerance = tolerance
        return rough

    def apply(self, values: Array, transpose: bool = False) -> Array:
        """Multiply by the filter, or by its transpose."""
        result = values
        for matrix, value in self.terms:
            lagged = matrix.lag(values, transpose)
            lagged *= -value
            result = np.add(lagged, result, out=lagged)
        return result

    def solve(self, values: Array, transpose: bool = False) -> Array:
        """Multiply by the inverse, or by its transpose."""
        if not self.terms or not values.size:
            return values
        columns = values.reshape(len(values), -1)
        return self._factor.solve(columns, transpose).reshape(values.shape)

    def logdet(self) -> float:
        """The exact log-determinant."""
        return self._factor.logdet() if self.terms else 0.0

    def to_sparse(self, n: int) -> sparse.csr_array:
        """The filter as an n x n matrix, without any centring."""
        identity = sparse.eye_array(n, format="csr")
        return identity - sum(value * matrix.csr for matrix, value in self.terms)

    @property
    def _factor(self) -> Factor:
        # Python 3.11's cached_property would let one thread factorise at a time.
        if self._kept is None:
            self._kept = self._factorise()
        return self._kept

    def _factorise(self) -> Factor:
        first, value = self.terms[0]
        if len(self.terms) == 1:
            return first.factor(value, self._tolerance)
        total = SpatialMatrix(sum(value * w.plain.csr for w, value in self.terms))
        total = total.using("series" if self.is_series else "sparse")
        return first.like(total).factor(1.0, self._tolerance)
