"""The range of a spatial parameter, from the ends of the matrix's spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..arrays import Array
from .banded import chunks

EDGE = 7.0  # searches stop at this position, a millionth of the range from its end
ROUGH = 2e-3  # relative tolerance of the first Krylov pass
FEW_UNITS, FEW_STEPS = 1000, 24  # there, ARPACK takes longer than checking a guess

Check = Callable[[float], bool]  # whether a value lies before the first singular one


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

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The closed range that searches keep to."""
        return float(self.value(-EDGE)), float(self.value(EDGE))

    def value(self, position: ArrayLike) -> Array:
        return self.lower + self.half_width * (1 + np.tanh(position))

    def position(self, value: ArrayLike) -> Array:
        return np.arctanh((np.asarray(value) - self.lower) / self.half_width - 1)

    def contains(self, value: float) -> bool:
        return self.lower < value < self.upper


@dataclass(frozen=True)
class Unbounded(Interval):
    """The whole line: without cycles, I - value * W can always be inverted.

    `lower` and `upper` bound the share that is safe among other matrices. A search
    goes to about 500 times `scale`, which is the reciprocal of a typical row's sum.
    """

    scale: float

    @property
    def half_width(self) -> float:
        return self.scale

    def value(self, position: ArrayLike) -> Array:
        return self.scale * np.sinh(position)

    def position(self, value: ArrayLike) -> Array:
        return np.arcsinh(np.asarray(value) / self.scale)

    def contains(self, value: float) -> bool:
        return True


def cyclic_part(w: sparse.csr_array) -> sparse.csr_array:
    """The links that lie on cycles. The others do not affect the eigenvalues."""
    count, labels = connected_components(w, connection="strong")
    if count == 1:
        return w
    part = w.copy()
    part.data *= np.repeat(labels, np.diff(w.indptr)) == labels[w.indices]
    part.eliminate_zeros()
    return part


def row_norms(w: sparse.csr_array) -> Array:
    """Each row's absolute sum. The largest bounds the eigenvalues."""
    return (w if w.data.min(initial=0) >= 0 else abs(w)) @ np.ones(w.shape[0])


def bound(
    w: sparse.csr_array, cyclic: sparse.csr_array, row_sums: Array
) -> tuple[float, bool]:
    """A bound on the eigenvalues, and whether it is one of them."""
    norm, is_linked = float(row_norms(cyclic).max()), np.zeros(w.shape[0], bool)
    for _, links in chunks(w):
        is_linked[w.indices[links]] = True
    # Equal row sums among linked units make that sum an eigenvalue.
    return norm, bool(np.all(np.abs(row_sums[is_linked] - norm) <= 1e-9 * norm))


def stable_interval(smallest: float, largest: float, norm: float) -> Interval:
    """The interval, from the extreme real parts. A side with none takes the norm."""
    negligible = 1e-8 * norm
    return Interval(
        1 / smallest if smallest < -negligible else -1 / norm,
        1 / largest if largest > negligible else 1 / norm,
    )


def smallest_eigenvalue(
    w: sparse.csr_array, symmetric: bool, norm: float, is_inside: Check
) -> float:
    """A figure just below the smallest real part, erring by under 1% of `norm`."""
    return -_just_above_spectrum(
        w, symmetric, norm, lambda value: is_inside(-value), sign=-1
    )


def largest_eigenvalue(
    w: sparse.csr_array, symmetric: bool, norm: float, is_inside: Check
) -> float:
    """The largest real part to full precision, since estimates crowd this end."""
    shift = _just_above_spectrum(w, symmetric, norm, is_inside) + 1e-7 * norm
    try:
        return _eigenvalue(w.tocsc(), symmetric, sigma=shift, tol=1e-10)
    except ArpackError:
        return shift


def _just_above_spectrum(
    w: sparse.csr_array, symmetric: bool, norm: float, is_inside: Check, sign: int = 1
) -> float:
    margin = ROUGH * norm
    if symmetric and w.shape[0] <= FEW_UNITS:
        nodes = sign * lanczos(w.dot, _start(w.shape[0]), FEW_STEPS)[0]
        top = float(nodes.max()) + 2 * margin
    else:
        try:
            top = _rough_top(w, symmetric, norm, sign)
        except ArpackError:
            return norm
    # Either can settle on the second eigenvalue. The signs of the pivots tell.
    while 0 < top < norm and not is_inside(1 / top):
        top, margin = top + margin, 1.5 * margin
    return float(min(top, norm))


def _rough_top(w: sparse.csr_array, symmetric: bool, norm: float, sign: int) -> float:
    def times(vector: Array) -> Array:
        # ARPACK's tolerance is relative, so move the spectrum away from zero.
        return (np.add if sign > 0 else np.subtract)(norm * vector, w @ vector)

    shifted = LinearOperator(w.shape, times, dtype=float)
    shifted.matvec = times  # on a small map, its checks take longer than the product
    top = _eigenvalue(shifted, symmetric, which="LA" if symmetric else "LR", tol=ROUGH)
    return top * (1 + ROUGH) - norm


def lanczos(
    times: Callable[[Array], Array], start: Array, steps: int
) -> tuple[Array, Array, Array]:
    """Ritz values, their shares of the start, and bounds on their errors."""
    last, vector = 0 * start, start / np.linalg.norm(start)
    diagonal, beside = [], [0.0]
    for _ in range(min(steps, len(start))):
        following = times(vector)
        following -= beside[-1] * last
        diagonal.append(following @ vector)
        following -= diagonal[-1] * vector
        beside.append(sqrt(following @ following))
        if beside[-1] <= 1e-8 * max(beside):
            break
        last, vector = vector, following / beside[-1]
    nodes, axes = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
    return nodes, axes[0] ** 2, beside[-1] * np.abs(axes[-1])


def _start(n: int) -> Array:
    return np.random.default_rng(0).standard_normal(n)


def _eigenvalue(
    w: sparse.sparray | LinearOperator, symmetric: bool, **search: object
) -> float:
    solver, start = eigsh if symmetric else eigs, _start(w.shape[0])
    found = solver(w, 1, v0=start, maxiter=100, return_eigenvectors=False, **search)
    return float(found[0].real)
