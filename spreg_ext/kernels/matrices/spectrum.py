"""The range of a spatial parameter, from the ends of the matrix's spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import ArpackError, eigs, eigsh

from ..arrays import Array

EDGE = 7.0  # searches stop at this position, a millionth of the range from its end
ROUGH = 2e-3  # relative tolerance of the first Krylov pass


@dataclass(frozen=True)
class Interval:
    """The open interval around zero on which I - value * W can be inverted.

    A value's *position* is atanh of the value rescaled to (-1, 1). The
    log-determinant is singular at both ends, but smooth in the position.
    """

    lower: float
    upper: float

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    @property
    def limits(self) -> tuple[float, float]:
        """The closed range that searches keep to."""
        return float(self.value(-EDGE)), float(self.value(EDGE))

    def value(self, position: ArrayLike) -> Array:
        return self.lower + self.half_width * (1 + np.tanh(position))

    def position(self, value: ArrayLike) -> Array:
        return np.arctanh((np.asarray(value) - self.lower) / self.half_width - 1)


def stable_interval(smallest: float, largest: float, norm: float) -> Interval:
    """The interval, from the extreme real parts of the eigenvalues.

    An acyclic graph has only zero eigenvalues. Its norm bounds it instead.
    """
    negligible = 1e-8 * norm
    return Interval(
        1 / smallest if smallest < -negligible else -1 / norm,
        1 / largest if largest > negligible else 1 / norm,
    )


def smallest_eigenvalue(w: sparse.csr_array, symmetric: bool, norm: float) -> float:
    """A figure just below the smallest real part, erring by under 1% of `norm`."""
    return -_just_above_spectrum(-w, symmetric, norm)


def largest_eigenvalue(w: sparse.csr_array, symmetric: bool, norm: float) -> float:
    """The largest real part to full precision, since estimates crowd this end."""
    shift = _just_above_spectrum(w, symmetric, norm) + 1e-7 * norm
    try:
        return _eigenvalue(w.tocsc(), symmetric, sigma=shift, tol=1e-10)
    except ArpackError:
        return shift


def _just_above_spectrum(w: sparse.csr_array, symmetric: bool, norm: float) -> float:
    # ARPACK's tolerance is relative, so move the spectrum away from zero.
    shifted = w + norm * sparse.eye_array(w.shape[0], format="csr")
    try:
        top = _eigenvalue(
            shifted, symmetric, which="LA" if symmetric else "LR", tol=ROUGH
        )
    except ArpackError:
        return norm
    return min(top * (1 + ROUGH) - norm, norm)


def _eigenvalue(w: sparse.sparray, symmetric: bool, **search: object) -> float:
    start = np.random.default_rng(0).standard_normal(w.shape[0])
    solver = eigsh if symmetric else eigs
    found = solver(w, 1, v0=start, maxiter=100, return_eigenvectors=False, **search)
    return float(found[0].real)
