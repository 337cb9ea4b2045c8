"""The curve value -> log|I - value * W|, with its first two derivatives."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..parallel import parallel_map, worker_count
from .factor import Form, sparse_logdets
from .spectrum import EDGE, Interval


class Curve(ABC):
    """A log-determinant curve. Every method takes a scalar or an array of values."""

    interval: Interval

    @abstractmethod
    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        """The curve (order 0), or its first or second derivative."""

    @abstractmethod
    def rough(self, values: ArrayLike) -> Array:
        """The curve to about three digits, cheaply: for scanning the whole range."""


class EigenCurve(Curve):
    """The exact curve from all the eigenvalues, real or complex."""

    def __init__(self, eigenvalues: NDArray[np.inexact], interval: Interval) -> None:
        self.eigenvalues = eigenvalues
        self.interval = interval

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        pivots = 1 - np.multiply.outer(values, self.eigenvalues)
        if order == 0:
            return np.log(np.abs(pivots)).sum(axis=-1)
        return -((self.eigenvalues / pivots) ** order).real.sum(axis=-1)

    def rough(self, values: ArrayLike) -> Array:
        return self._spline(self.interval.position(values))

    @cached_property
    def _spline(self) -> CubicSpline:
        knots = np.linspace(-EDGE, EDGE, 141)
        return CubicSpline(knots, self(self.interval.value(knots)))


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
    KNOTS = np.array([-EDGE, -3.0, -1.5, -0.5, 0.5, 1.5, 2.5, 4.0, EDGE])

    def __init__(self, w: Form, interval: Interval) -> None:
        self.interval = interval
        self._w = w
        self._matrix = w.matrix
        self._nodes: dict[float, float] = {}
        self._pieces: dict[int, list[Any]] = {}

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        position = self.interval.position(values)
        # Rounding must not tip the limits of a search into a piece of their own.
        inside = np.clip(position, 1e-6 - EDGE, EDGE - 1e-6)
        numbers = np.floor(inside / self.WIDTH).astype(int)
        local = 2 * (position / self.WIDTH - numbers) - 1

        def derivative(degree: int) -> Array:
            result = np.empty(position.shape)
            for number in np.unique(numbers):
                here = numbers == number
                series = self._piece(int(number))[degree]
                result[here] = chebyshev.chebval(local[here], series)
            return result

        if order == 0:
            return derivative(0)
        stretch = np.cosh(position) ** 2 / self.interval.half_width
        if order == 1:
            return derivative(1) * stretch
        return (derivative(2) + 2 * np.tanh(position) * derivative(1)) * stretch**2

    def rough(self, values: ArrayLike) -> Array:
        values = np.asarray(values)
        bend = self._bend(self.interval.position(values))
        return values * (values * bend - self._matrix.trace())

    @cached_property
    def _bend(self) -> CubicSpline:
        """The curve less its tangent at zero, over value squared: nearly flat."""
        values = self.interval.value(self.KNOTS)
        away = np.abs(values) > 1e-4 * self.interval.half_width
        knots, values = self.KNOTS[away], values[away]
        bend = (self._exact(knots) / values + self._matrix.trace()) / values
        return CubicSpline(knots, bend, bc_type="natural")

    def _piece(self, number: int) -> list[Array]:
        """Chebyshev series of the curve and its derivatives in the position."""
        if number not in self._pieces:
            for degree in self.DEGREES:
                local = np.round(chebyshev.chebpts2(degree + 1), 15)
                exact = self._exact((number + (local + 1) / 2) * self.WIDTH)
                series = chebyshev.chebfit(local, exact, degree)
                if abs(series[-1]) <= self.LAST_TERM * self._matrix.shape[0]:
                    break
            self._pieces[number] = [
                chebyshev.chebder(series, order, 2 / self.WIDTH) for order in range(3)
            ]
        return self._pieces[number]

    def _exact(self, positions: Array) -> Array:
        if new := [p for p in positions if p not in self._nodes]:
            shares = min(worker_count(), len(new))
            batches = np.array_split(self.interval.value(new), shares)
            found = parallel_map(sparse_logdets, batches, self._w)
            self._nodes.update(zip(new, np.concatenate(found), strict=True))
        return np.array([self._nodes[p] for p in positions])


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
