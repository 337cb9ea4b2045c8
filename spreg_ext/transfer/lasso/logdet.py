"""log|I - sum(rho W)| of a region, as the likelihood needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...kernels.arrays import Array
from ...kernels.matrices.factor import sparse_logdets
from ...kernels.matrices.filters import Filter
from ...kernels.matrices.logdet import Curve, EigenCurve
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.matrices.spectrum import EDGE, Interval
from ...kernels.parallel import parallel_map

Expansion = tuple[float, Array, Array]  # value, gradient and Hessian


class Jacobian(Protocol):
    """A log-determinant as a function of the lag parameters."""

    def expand(self, rho: Array) -> Expansion:
        """The value and two derivatives, where `reach` is at most 1."""

    def reach(self, rho: Array) -> float:
        """How far rho lies along the way from zero to the end of its range."""


@dataclass(frozen=True)
class OneLag:
    """The Jacobian of one matrix, from its curve."""

    curve: Curve

    def expand(self, rho: Array) -> Expansion:
        value, slope, bend = (self.curve(rho, order) for order in range(3))
        return float(value[0]), slope, bend[:, None]

    def reach(self, rho: Array) -> float:
        return _reach(self.curve.interval, rho[0])


@dataclass(frozen=True)
class SeveralLags:
    """The Jacobian of several matrices, by central differences."""

    matrices: tuple[SpatialMatrix, ...]

    def expand(self, rho: Array) -> Expansion:
        def at(step: Array) -> float:
            return Filter(zip(self.matrices, rho + step, strict=True)).logdet()

        share = min(1e-4, 0.05 * (1 - self.reach(rho)) + 1e-7)
        sizes = share * np.array([matrix.interval.upper for matrix in self.matrices])
        steps, value = np.diag(sizes), at(0 * rho)
        up, down = (np.array([at(sign * step) for step in steps]) for sign in (1, -1))
        bends = np.diag(up + down - 2 * value)
        for i, j in combinations(range(len(rho)), 2):
            both = at(steps[i] + steps[j]) + at(-steps[i] - steps[j]) - 2 * value
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        return value, (up - down) / (2 * sizes), bends / np.outer(sizes, sizes)

    def reach(self, rho: Array) -> float:
        return reach(self.matrices, rho)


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


def jacobian_of(matrices: Sequence[SpatialMatrix]) -> Jacobian:
    """The Jacobian of a region whose matrices are at hand."""
    if len(matrices) == 1:
        return OneLag(matrices[0].logdet)
    return SeveralLags(tuple(matrices))


def merged(jacobians: Sequence[Jacobian]) -> list[Jacobian]:
    """Jacobians with the same sum, in which all the known eigenvalues are one."""
    spectra, others = [], []
    for jacobian in jacobians:
        if isinstance(jacobian, OneLag) and isinstance(jacobian.curve, EigenCurve):
            spectra.append(jacobian.curve)
        else:
            others.append(jacobian)
    if not spectra:
        return others
    interval = Interval(
        max(curve.interval.lower for curve in spectra),
        min(curve.interval.upper for curve in spectra),
    )
    eigenvalues = np.concatenate([curve.eigenvalues for curve in spectra])
    return [OneLag(EigenCurve(eigenvalues, interval)), *others]


def reach(matrices: Sequence[SpatialMatrix], rho: Array) -> float:
    """The lags' shares of their own ranges, summed. Below 1, the model is stable."""
    pairs = zip(matrices, rho, strict=True)
    return sum(_reach(matrix.interval, value) for matrix, value in pairs)


def _reach(interval: Interval, value: float) -> float:
    return max(value / limit for limit in interval.limits)
