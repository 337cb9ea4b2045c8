"""log|I - sum(value * matrix)| over several matrices, with its derivatives."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..likelihood.information import EXACT_UNITS, probes
from ..parallel import parallel_map
from .banded import Band
from .filters import Filter
from .iterative import PROBE_TOLERANCE
from .logdet import Curve, EigenCurve
from .matrix import SpatialMatrix
from .spectrum import Interval, cyclic_part

STEP = 1e-5  # share of a parameter's range
WIDEST_BAND = 3000  # places; a factor then takes up to 24 kB a unit

Region = Sequence[SpatialMatrix] | Curve


class LogdetSum:
    """The log-determinants of regions that share their parameters, over all periods.

    A region is its matrices, or the curve of its only one. `key` is as in `probes`.
    """

    def __init__(
        self, regions: Sequence[Region], periods: int = 1, key: Array | None = None
    ) -> None:
        self.regions, self.periods, self.key = regions, periods, key
        first = regions[0] if regions else ()
        self.size = 1 if isinstance(first, Curve) else len(first)

    def __len__(self) -> int:
        return self.size

    def keeping(self, terms: Indices) -> "LogdetSum":
        """The sum with some of the parameters."""
        kept = [
            r if isinstance(r, Curve) else [r[i] for i in terms] for r in self.regions
        ]
        return LogdetSum(kept if len(terms) else [], self.periods, self.key)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Each parameter's lowest and highest value that suits every region."""
        each = [_limits(region) for region in self.regions] or [[]]
        ends = np.reshape(each, (len(each), self.size, 2))
        return ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)

    def at(self, values: Array) -> "LogdetPoint":
        parts = [MixedLogdet(region, values) for region in self._merged]
        return LogdetPoint(parts, self)

    @cached_property
    def _merged(self) -> Sequence[Region]:
        """Regions with the same sum, in which all the known eigenvalues are one."""
        if self.size != 1 or len(self.regions) < 2:
            return self.regions or [[]]
        curves = [r if isinstance(r, Curve) else r[0].logdet for r in self.regions]
        spectra = [c.eigenvalues for c in curves if isinstance(c, EigenCurve)]
        merged = EigenCurve(np.concatenate([[], *spectra]), curves[0].interval)
        return [merged, *(c for c in curves if not isinstance(c, EigenCurve))]


class LogdetPoint:
    """A `LogdetSum` at one point."""

    def __init__(self, parts: list["MixedLogdet"], whole: LogdetSum) -> None:
        self._parts, self._whole = parts, whole
        self.level = whole.periods * sum(part.level for part in parts)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        each = [part.derivatives(self._whole.key) for part in self._parts]
        slope, hessian = (self._whole.periods * sum(p[i] for p in each) for i in (0, 1))
        return np.asarray(slope), np.asarray(hessian)


class MixedLogdet:
    """One region's log-determinant at one point. A value may be zero."""

    def __init__(self, region: Region, values: Array) -> None:
        self._region, self._values = region, values
        if not isinstance(region, Curve) and len(region) == 1:
            self._region = region[0].logdet
        if isinstance(self._region, Curve):
            self.level = float(self._region(values[0])) if values[0] else 0.0
            return
        self._filter = _filter(values, self._region)
        # A sum of several matrices is always factorised, and one alone need not be.
        terms = self._filter.terms
        self._is_series = len(terms) < 2 and any(m.is_series for m in self._region)
        if self._is_series:
            self.level = float(sum(matrix.logdet(value) for matrix, value in terms))
        else:
            self.level = self._filter.logdet()

    def derivatives(self, key: Array | None = None) -> tuple[Array, Array]:
        """The gradient and the Hessian. `key` is as in `probes`.

        With several matrices on a large map, the Hessian is good to about 1%.
        """
        matrices = self._region
        if isinstance(matrices, Curve):
            _, slope, hessian = matrices.expansion(self._values[0])
            return np.array([slope]), np.array([[hessian]])
        if not matrices:
            return np.zeros(0), np.zeros((0, 0))
        key = np.zeros(matrices[0].n) if key is None else key
        z = probes(key, 50_000)
        z = matrices[0].project(z)
        rough = self._filter.within(PROBE_TOLERANCE)
        solved = rough.solve(z)
        forth = [matrix.lag(solved) for matrix in matrices]
        if len(key) <= EXACT_UNITS:
            slope = np.array([-product.trace() for product in forth])
            return slope, _traces(forth, [product.T for product in forth])
        back = [rough.solve(matrix.lag(z, True), True) for matrix in matrices]
        hessian = _traces(forth, back)
        if self._is_series:
            return self._series_slopes(matrices, z, forth), hessian
        # Probes would add as much noise to the gradient as the data holds, so it
        # comes from exact factorisations, a small step away.
        steps = STEP * np.array([-matrix.interval.upper for matrix in matrices])
        steps *= np.where(self._values.sum() < 0, -1, 1)
        beside = parallel_map(_logdet, list(self._values + np.diag(steps)), matrices)
        chords = (np.array(beside) - self.level) / steps
        return chords - steps * hessian.diagonal() / 2, hessian

    def _series_slopes(
        self, matrices: Sequence[SpatialMatrix], z: Array, forth: list[Array]
    ) -> Array:
        """Each -tr(M S^-1), from probes for all but the first three terms of S^-1."""
        n, centred = len(z), matrices[0].centred
        lag = sparse.csr_array((n, n))
        lag = sum((value * matrix.csr for matrix, value in self._filter.terms), lag)
        lagged = z - self._filter.apply(z)
        start = z + 2 * lagged - self._filter.apply(lagged)
        powers, total = (lag + lag @ lag).T.tocsr(), self._values.sum()
        exact = [m.csr.trace() + m.csr.multiply(powers).sum() for m in matrices]
        probed = [
            np.vdot(z, f - m.lag(start)) for m, f in zip(matrices, forth, strict=True)
        ]
        return centred * (1 + total + total**2) - np.add(exact, probed)


def can_be_mixed(matrices: Sequence[SpatialMatrix]) -> bool:
    """Whether a sum of these matrices has a factorisation of reasonable size.

    Links by place and links by a variable each factorise well. Together they leave
    no narrow cut through the map, and the factor is nearly dense.
    """
    if len(matrices) < 2 or matrices[0].n <= WIDEST_BAND:
        return True
    patterns = [abs(matrix.csr) for matrix in matrices]
    band = Band.of(sum(patterns)).width
    widest = max(getattr(matrix, "whole", matrix).band.width for matrix in matrices)
    return band <= max(WIDEST_BAND, 2 * widest)


def _limits(region: Region) -> list[tuple[float, float]]:
    if isinstance(region, Curve):
        return [region.interval.limits]
    intervals = [matrix.interval for matrix in region]
    # Matrices without cycles can close them together, and are then bounded.
    if len(region) > 1 and cyclic_part(sum(abs(m.csr) for m in region)).nnz:
        intervals = [Interval(each.lower, each.upper) for each in intervals]
    return [interval.limits for interval in intervals]


def _filter(values: Array, matrices: Sequence[SpatialMatrix]) -> Filter:
    return Filter(term for term in zip(matrices, values, strict=True) if term[1])


def _logdet(values: Array, matrices: Sequence[SpatialMatrix]) -> float:
    return _filter(values, matrices).logdet()


def _traces(forth: list[Array], back: list[Array]) -> Array:
    products = np.reshape(forth, (len(forth), -1)) @ np.reshape(back, (len(back), -1)).T
    return -(products + products.T) / 2
