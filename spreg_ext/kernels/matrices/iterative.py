"""A matrix that is only ever multiplied: the ends of its spectrum, and its solves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy
from scipy.sparse.linalg import LinearOperator, bicgstab

from ..arrays import Array, Indices
from .banded import Band
from .factor import Factor
from .spectrum import lanczos
from .symmetry import SymmetricForm

TOLERANCE = 1e-12  # relative residual, so that a solve is as good as a factor's
PROBE_TOLERANCE = 1e-5  # far below the noise of random probes
MOST_STEPS = 1000  # after which a factor takes over
BLOCK_ENTRIES = 1_000_000  # of the columns that are solved together
FEW_STEPS, MANY_STEPS = 30, 150  # of Lanczos's and of the power method


@dataclass(frozen=True)
class ProductForm:
    """W, or its symmetric form if `scale` is given, in an order that suits the cache.

    Random draws are dealt by `ranks`, so that they follow shuffled rows.
    """

    matrix: sparse.csr_array
    scale: Array | None
    band: Band
    ranks: Indices

    @classmethod
    def of(
        cls, w: sparse.csr_array | SymmetricForm, band: Band, ranks: Indices
    ) -> "ProductForm":
        if isinstance(w, SymmetricForm):
            scale = w.scale[band.order]
            return cls(band.reordered(w.matrix), scale, band, ranks[band.order])
        return cls(band.reordered(w), None, band, ranks[band.order])

    @property
    def symmetric(self) -> bool:
        return self.scale is not None


@dataclass(frozen=True)
class Spectrum:
    """Bounds on the eigenvalues' real parts and sizes, from products alone.

    `nodes` and `shares` are a rough Gauss rule for the symmetric part's eigenvalues.
    """

    low: float
    high: float
    radius: float
    nodes: Array
    shares: Array

    @classmethod
    def of(cls, form: ProductForm, norm: float, is_eigenvalue: bool) -> "Spectrum":
        """`norm` bounds the sizes, and may be known to be an eigenvalue."""
        w = form.matrix
        start = np.random.default_rng(0).standard_normal(w.shape[0])[form.ranks]
        # The symmetric part's eigenvalues enclose the real parts of the matrix's.
        nodes, shares, errors = lanczos(
            w.dot if form.symmetric else lambda v: (w @ v + w.T @ v) / 2,
            start,
            FEW_STEPS if is_eigenvalue else MANY_STEPS,
        )
        if not is_eigenvalue and not form.symmetric:
            norm = _radius(abs(w), norm)
        low = max(nodes[0] - errors[0] - 1e-3 * norm, -norm)
        high = (
            norm if is_eigenvalue else min(nodes[-1] + errors[-1] + 1e-9 * norm, norm)
        )
        radius = max(high, -low) if form.symmetric else norm
        return cls(float(low), float(high), float(radius), nodes, shares)

    def logdet(self, values: Array, trace: float, squares: float) -> Array:
        """A symmetric form's curve to about 1%, given its exact tr(W) and tr(WW)."""
        products = np.multiply.outer(values, self.nodes)
        rest = (np.log(np.maximum(1 - products, 1e-9)) + products) @ self.shares
        return rest * squares / (self.nodes**2 @ self.shares) - values * trace


def _radius(w: sparse.csr_array, norm: float) -> float:
    """Collatz and Wielandt's bound on a non-negative matrix's largest eigenvalue."""
    vector = np.ones(w.shape[0])
    for _ in range(MANY_STEPS):
        following = w @ vector
        norm = min(norm, float((following / vector).max()))
        vector = (vector + 3 * following / norm) / 4
    return norm


class KrylovSolver:
    """Solves with I - value * W by conjugate gradients, or BiCGSTAB without symmetry.

    `factorise` is the last resort, next to the end of the range.
    """

    def __init__(
        self,
        form: ProductForm,
        value: float,
        tolerance: float,
        factorise: Callable[[], Factor],
    ) -> None:
        self._form, self._factorise = form, factorise
        self._value, self._tolerance = value, tolerance
        self._exact: Factor | None = None

    def solve(self, columns: Array, transpose: bool) -> Array:
        if self._exact:
            return self._exact.solve(columns, transpose)
        form, solved = self._form, np.empty(columns.shape)
        scale = 1.0 if form.scale is None else form.scale[:, None] ** (-1) ** transpose
        w = form.matrix.T if transpose and not form.symmetric else form.matrix

        def times(values: Array) -> Array:
            product = w @ values
            product *= -self._value
            product += values
            return product

        width = max(1, BLOCK_ENTRIES // len(columns))
        for start in range(0, columns.shape[1], width):
            part = slice(start, start + width)
            right = columns[:, part].take(form.band.order, axis=0) * scale
            found = iterate(times, right, form.symmetric, self._tolerance)
            if found is None:
                return self._factor().solve(columns, transpose)
            solved[:, part] = (found / scale).take(form.band.places, axis=0)
        return solved

    def logdet(self) -> float:
        return self._factor().logdet()

    def _factor(self) -> Factor:
        self._exact = self._exact or self._factorise()
        return self._exact


def iterate(
    times: Callable[[Array], Array],
    right: Array,
    is_definite: bool,
    tolerance: float = TOLERANCE,
    steps: int = MOST_STEPS,
) -> Array | None:
    """Solve for all the columns as one long vector, or return None.

    One pass over the matrix then serves them all. Each is brought to a size of one.
    """
    sizes = np.sqrt(np.einsum("ij,ij->j", right, right))
    if not np.isfinite(sizes).all():
        return None
    sizes[sizes == 0] = 1
    flat = (right / sizes).ravel()

    def product(vector: Array) -> Array:
        return times(vector.reshape(right.shape)).ravel()

    solve = _conjugate_gradients if is_definite else _bicgstab
    with np.errstate(all="ignore"):
        found = solve(product, flat, tolerance, steps)
    return None if found is None else found.reshape(right.shape) * sizes


def _conjugate_gradients(
    times: Callable[[Array], Array], right: Array, tolerance: float, steps: int
) -> Array | None:
    """In place: the temporaries of SciPy's take longer than the products."""
    found, left, heading = np.zeros_like(right), right.copy(), right.copy()
    size = left @ left
    goal = tolerance**2 * size
    for _ in range(steps):
        if size <= goal:
            return found
        moved = times(heading)
        if not (curvature := heading @ moved) > 0:
            break
        daxpy(heading, found, a=size / curvature)
        daxpy(moved, left, a=-size / curvature)
        last, size = size, left @ left
        heading *= size / last
        heading += left
    return None


def _bicgstab(
    times: Callable[[Array], Array], right: Array, tolerance: float, steps: int
) -> Array | None:
    operator, found = LinearOperator((len(right),) * 2, times, dtype=float), None
    # It can break down or drift, and a fresh start from there mends both.
    for _ in range(3):
        found, failed = bicgstab(
            operator, right, x0=found, rtol=tolerance, maxiter=steps
        )
        error = np.linalg.norm(times(found) - right)
        if error <= 10 * tolerance * (np.linalg.norm(found) + np.linalg.norm(right)):
            return found
        if failed > 0 or not np.isfinite(error):
            break
    return None
