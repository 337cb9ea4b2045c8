"""The log-determinant of a large source, in a form that a file can hold."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...kernels.arrays import Array
from ...kernels.matrices.factor import sparse_logdets
from ...kernels.matrices.logdet import Curve
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.matrices.spectrum import EDGE, Interval
from ...kernels.parallel import parallel_map


class SeriesCurve(Curve):
    """A curve as one Chebyshev series over all positions, which needs no matrix."""

    DEGREE = 96

    def __init__(self, series: Array, interval: Interval) -> None:
        self.series, self.interval = series, interval
        self._derivatives = [chebyshev.chebder(series, m, 1 / EDGE) for m in range(3)]

    @classmethod
    def of(cls, matrix: SpatialMatrix) -> "SeriesCurve":
        nodes = chebyshev.chebpts1(cls.DEGREE + 1)
        batches = np.array_split(matrix.interval.value(EDGE * nodes), 8)
        exact = parallel_map(sparse_logdets, batches, matrix.form)
        series = chebyshev.chebfit(nodes, np.concatenate(exact), cls.DEGREE)
        return cls(series.astype(float), matrix.interval)

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        position = self.interval.position(values)

        def derivative(degree: int) -> Array:
            series = self._derivatives[degree]
            return np.asarray(chebyshev.chebval(position / EDGE, series), float)

        stretch = np.cosh(position) ** 2 / self.interval.half_width
        if order < 2:
            return derivative(order) * stretch**order
        return (derivative(2) + 2 * np.tanh(position) * derivative(1)) * stretch**2

    def rough(self, values: ArrayLike) -> Array:
        return self(values)
