"""The curve value -> log|I - value * W|, with its derivatives."""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline, PPoly

from ..arrays import Array
from ..parallel import Progress, parallel_map, shown, worker_count
from .factor import Form, sparse_logdets
from .iterative import Spectrum
from .spectrum import EDGE, Interval


class Curve(ABC):
    """A log-determinant curve. Every method takes a scalar or an array of values."""

    interval: Interval

    @abstractmethod
    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        """The curve (order 0), or a derivative up to the fourth."""

    def expansion(self, value: float) -> Array:
        """The level and the first two derivatives at one value."""
        return np.array([self(value, order) for order in range(3)])

    def derivatives(self, value: float) -> Array:
        """The first four at one value."""
        return np.array([self(value, order) for order in range(1, 5)])

    def rough(self, values: ArrayLike) -> Array:
        """The curve to about three digits, cheaply: for the whole range at once."""
        return self(values)

    def scan(self, values: ArrayLike) -> Array:
        """The curve to two digits or more, which is enough to find the peaks."""
        return self.rough(values)


class EigenCurve(Curve):
    """The exact curve from all the eigenvalues, real or complex."""

    KNOTS = np.linspace(-EDGE, EDGE, 141)  # 0.1 apart, as a search's grid is

    def __init__(self, eigenvalues: NDArray[np.inexact], interval: Interval) -> None:
        self.eigenvalues = eigenvalues
        self.interval = interval

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        pivots = 1 - np.multiply.outer(values, self.eigenvalues)
        if order == 0:
            return np.log(np.abs(pivots)).sum(axis=-1)
        powers = (self.eigenvalues / pivots) ** order
        return -factorial(order - 1) * powers.real.sum(axis=-1)

    def expansion(self, value: float) -> Array:
        pivots = 1 - value * self.eigenvalues
        ratios = self.eigenvalues / pivots
        parts = np.log(np.abs(pivots)).sum(), -ratios.sum(), -(ratios @ ratios)
        return np.array(parts).real

    def rough(self, values: ArrayLike) -> Array:
        spline = PPoly.construct_fast(self._cubics, self.KNOTS)
        return spline(self.interval.position(values))

    @cached_property
    def _cubics(self) -> Array:
        levels = self(self.interval.value(self.KNOTS))
        return _spline_basis(tuple(self.KNOTS), "not-a-knot") @ levels


class SparseCurve(Curve):
    """Chebyshev pieces through exact sparse factorisations, built on demand.

    The pieces tile the positions at fixed places, so a value's result does not
    depend on what was asked before. A fit usually needs one piece. With a real
    spectrum the curve is analytic within pi/2 of the real positions, and eleven
    nodes give about 1e-13 a unit. Complex eigenvalues can narrow that strip, and
    then the piece takes more nodes.
    """

    WIDTH = 0.5
    DEGREES = (10, 20, 40)
    LAST_TERM = 3e-11  # a unit
    # Those of `rough` are closest where estimates usually lie.
    KNOTS = np.array([-EDGE, -3.0, -1.5, -0.5, 0.5, 1.5, 2.5, 4.0, EDGE])

    def __init__(
        self,
        w: Form,
        interval: Interval,
        seconds: float = 0,
        progress: Progress = False,
        spectrum: Spectrum | None = None,
    ) -> None:
        """`seconds` is the rough cost of one factorisation.

        The `spectrum` of a symmetric form spares a scan nine of them.
        """
        self.interval, self._w, self._matrix = interval, w, w.matrix
        self._seconds, self._progress, self._spectrum = seconds, progress, spectrum
        self._nodes: dict[float, float] = {}
        self._series: dict[int, Array] = {}

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        return self._derivatives(values, order)[order]

    def expansion(self, value: float) -> Array:
        return np.array(self._derivatives(value, 2))

    def derivatives(self, value: float) -> Array:
        return np.array(self._derivatives(value, 4)[1:])

    @property
    def piece_seconds(self) -> float:
        """The rough cost of one piece."""
        return (self.DEGREES[0] + 1) * self._seconds

    def at(self, value: float) -> float:
        """One value by its own factorisation, without building a piece."""
        return float(self._exact(self.interval.position([value]))[0])

    def _derivatives(self, values: ArrayLike, order: int) -> list[Array]:
        position = self.interval.position(values)
        flat = position.ravel()
        # Rounding must not tip the limits of a search into a piece of their own.
        numbers = flat.clip(1e-6 - EDGE, EDGE - 1e-6) // self.WIDTH
        angles = np.arccos(2 * (flat / self.WIDTH - numbers) - 1 + 0j)
        g = np.empty((5, len(flat)))
        for number in set(numbers.tolist()):
            here, series = numbers == number, self._piece(int(number))
            degrees = np.arange(series.shape[1])[:, None]
            g[:, here] = series @ np.cos(degrees * angles[here]).real
        g0, g1, g2, g3, g4 = g.reshape(5, *position.shape)
        # From the position back to the value, by the chain rule.
        s, t = np.cosh(position) ** 2 / self.interval.half_width, np.tanh(position)
        found = [g0, s * g1, s**2 * (g2 + 2 * t * g1)]
        if order > 2:
            found.append(s**3 * (g3 + 6 * t * g2 + (2 + 6 * t**2) * g1))
            rest = (8 + 36 * t**2) * g2 + 24 * (t + t**3) * g1
            found.append(s**4 * (g4 + 12 * t * g3 + rest))
        return found

    def rough(self, values: ArrayLike) -> Array:
        values = np.asarray(values)
        remainder = self._remainder(self.interval.position(values))
        return values * (values * remainder - self._trace)

    def scan(self, values: ArrayLike) -> Array:
        if self._spectrum is None:
            return self.rough(values)
        squares = np.einsum("i,i", self._matrix.data, self._matrix.data)
        return self._spectrum.logdet(np.asarray(values), self._trace, squares)

    @cached_property
    def _trace(self) -> float:
        return float(self._matrix.trace())

    @cached_property
    def _remainder(self) -> PPoly:
        """The curve less its tangent at zero, over value squared: nearly flat."""
        values = self.interval.value(self.KNOTS)
        away = np.abs(values) > 1e-4 * self.interval.half_width
        knots, values = self.KNOTS[away], values[away]
        remainder = (self._exact(knots) / values + self._trace) / values
        return PPoly.construct_fast(
            _spline_basis(tuple(knots), "natural") @ remainder, knots
        )

    def _piece(self, number: int) -> Array:
        """Chebyshev series of the curve and four derivatives in the position."""
        if number not in self._series:
            for degree in self.DEGREES:
                local, fit, derivatives = _interpolation(degree, self.WIDTH)
                series = fit @ self._exact((number + (local + 1) / 2) * self.WIDTH)
                if abs(series[-1]) <= self.LAST_TERM * self._matrix.shape[0]:
                    break
            self._series[number] = derivatives @ series
        return self._series[number]

    def _exact(self, positions: Array) -> Array:
        if new := [p for p in positions.tolist() if p not in self._nodes]:
            # A batch shares one ordering, so it is split only to show progress.
            progress = shown(self._progress, self._seconds * len(new) / 5)
            shares = min(max(worker_count(), 4 * bool(progress)), len(new))
            batches = np.array_split(self.interval.value(new), shares)
            found = parallel_map(
                sparse_logdets, batches, self._w, progress=progress, label="factors"
            )
            self._nodes.update(zip(new, np.concatenate(found), strict=True))
        return np.array([self._nodes[p] for p in positions.tolist()])


@cache
def _spline_basis(knots: tuple[float, ...], ends: str) -> Array:
    """The map from values at the knots to a spline's cubics."""
    return CubicSpline(knots, np.eye(len(knots)), bc_type=ends).c


@cache
def _interpolation(degree: int, width: float) -> tuple[Array, Array, Array]:
    """Nodes; the map from their values to a series; and on to its derivatives."""
    local = np.round(chebyshev.chebpts2(degree + 1), 15)
    step = np.pad(chebyshev.chebder(np.eye(degree + 1), 1, 2 / width), ((0, 1), (0, 0)))
    derivatives = np.array([np.linalg.matrix_power(step, order) for order in range(5)])
    fit = np.linalg.inv(chebyshev.chebvander(local, degree)).astype(float)
    return local, fit, derivatives


class CentredCurve(Curve):
    """A curve less log(1 - value): time effects take the eigenvalue 1 away."""

    def __init__(self, whole: Curve) -> None:
        self.interval = whole.interval
        self._whole = whole
        self._lost = EigenCurve(np.ones(1), whole.interval)

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        return self._whole(values, order) - self._lost(values, order)

    def rough(self, values: ArrayLike) -> Array:
        return self._whole.rough(values) - self._lost(values)

    def scan(self, values: ArrayLike) -> Array:
        return self._whole.scan(values) - self._lost(values)
