"""The kinds of data: a cross-section, and panels that are balanced, dynamic or gapped.

Each kind knows its fixed effects, its regression, its scores and the statistics of its
residuals, so that no model has to ask which kind it has.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from ...exceptions import InputError
from ..arrays import Array, Indices
from ..inference import residual_tests
from ..inference.moran import Moran, morans_i
from ..inference.robust import Clusters, Dependence, Kernel, sandwich
from ..inference.scores import Scores, likelihood_scores
from ..likelihood.regression import Effects, Regression
from ..likelihood.search import Estimate
from ..matrices.filters import Filter
from ..matrices.matrix import CentredMatrix, SpatialMatrix, centre
from . import residuals as with_gaps
from .effects import Cells, Dummies, FixedEffects, FurtherEffect, Projection, renumbered
from .regressions import DynamicRegression, UnbalancedRegression

Matrix = SpatialMatrix | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """A cross-section, and the interface of every kind of data.

    Values are (n, T) or (n, T, k). Under observation weights, the rows have been
    multiplied by `scale`, the square roots of the weights.
    """

    scale: Array | None = None

    @property
    def effects(self) -> Effects:
        """Which fixed effects the model has."""
        return "none"

    @property
    def label(self) -> str:
        """What a model's title adds."""
        return ""

    @property
    def centres(self) -> bool:
        """Whether time effects are removed by centring the weights matrices."""
        return False

    @property
    def has_likelihood(self) -> bool:
        """Whether estimates maximise a likelihood, as its ratio tests assume."""
        return True

    @property
    def has_fixed_effects(self) -> bool:
        """Whether unit effects absorb the constant, and all that never changes."""
        return self.effects in ("unit", "both")

    def scaled(self, scale: Array) -> Self:
        """The structure of the same rows, multiplied by `scale`."""
        return replace(self, scale=scale)

    def take(self, lines: Indices, columns: Indices) -> tuple[Self, Indices, Indices]:
        """That of some lines and columns of y, and the units and periods left."""
        return self, lines, columns

    def units(self, shape: tuple[int, ...]) -> Indices:
        """Each row's position among the units, in the shape of y."""
        return np.broadcast_to(np.arange(shape[0])[:, None], shape)

    def periods(self, shape: tuple[int, ...]) -> Indices:
        """Each row's position among the periods, in the shape of y."""
        return np.broadcast_to(np.arange(shape[1]), shape)

    def period(self, t: int) -> tuple[Any, int]:
        """The index that takes one period's values from y."""
        return slice(None), t

    def grid(self, values: Array | Indices, absent: float = np.nan) -> Array:
        """The values by unit and period."""
        return np.asarray(values, dtype=float)

    def free_rows(self, shape: tuple[int, ...]) -> int:
        """The observations that the fixed effects leave."""
        return shape[0] * shape[1]

    def likelihood_rows(self, shape: tuple[int, ...]) -> int:
        """The observations that the likelihood counts."""
        return self.free_rows(shape)

    def within(self, values: Array, time_effects: bool | None = None) -> Array:
        """The values without their fixed effects; by default, all of them.

        With `time_effects` given, those of the units go, and of the periods if true.
        """
        return values

    def matrix(self, matrix: SpatialMatrix) -> SpatialMatrix:
        """The matrix as it acts on values without their fixed effects."""
        return CentredMatrix(matrix) if self.centres else matrix

    def regression(
        self, y: Array, x: Array, lag: Matrix, error: Matrix, past: Matrix = None
    ) -> Regression:
        """The arrays to estimate from. `past` lags the previous outcome."""
        units, periods = y.shape
        periods -= self.has_fixed_effects
        lag, error = (m and self.matrix(m) for m in (lag, error))
        y, x = self.within(y), self.within(x)
        return Regression(y, x, lag, error, periods, units - self.centres)

    def fixed_effects(self, u: Array, error: Filter) -> FixedEffects:
        """The effects in u, in the units of the unscaled rows."""
        return FixedEffects(np.zeros_like(u[:, 0]), np.zeros_like(u[0]))

    def effect_variances(self, shape: tuple[int, ...]) -> Array:
        """The variance of each unit's estimated effect, over that of the errors."""
        return np.zeros(shape[0])

    def require_effects(self, units: Indices, periods: Indices) -> None:
        """Refuse to predict cells whose effects are unknown. A new period is -1."""

    def innovations(self, u: Array, error: Filter) -> Array:
        """The errors without their spatial process."""
        return error.apply(u)

    def robust_covariance(
        self,
        data: tuple[Array, Array],
        estimate: Estimate,
        filters: tuple[Filter, Filter],
        vm: Array,
        dependence: Dependence,
    ) -> Array:
        """The sandwich for an estimate from (y, x), whose usual covariance is `vm`."""
        # The residuals have lost a period to the unit effects, in a dynamic panel too.
        regression = Structure.regression(self, *data, None, None)
        lag, error = (
            Filter((self.matrix(matrix), value) for matrix, value in one.terms)
            for one in filters
        )
        y, x, periods = regression.y, regression.x, regression.periods
        scores = likelihood_scores(y, x, estimate.beta, lag, error, periods, vm)
        return sandwich(self._adjusted(scores, regression), dependence)

    def _adjusted(self, scores: Scores, regression: Regression) -> Scores:
        spare = regression.periods * regression.units - scores.values.shape[2]
        return replace(scores, inflation=regression.y.size / max(spare, 1))

    def by_unit(self, e: Array, x: Array) -> tuple[Array, Array]:
        """Residuals with a row a unit, and the units' means of x: Koenker's input."""
        return e, x.mean(axis=1)

    def normality(self, e: Array) -> float:
        """Jarque and Bera's statistic."""
        return residual_tests.jarque_bera(e)

    def serial_correlation(self, e: Array) -> float | None:
        """Born and Breitung's statistic, or None: it takes three periods."""
        return residual_tests.serial_correlation(e) if e.shape[1] > 2 else None

    def moran(self, e: Array, matrix: SpatialMatrix, x: Array | None = None) -> Moran:
        """Moran's I with its test. `x` is that of a least-squares cross-section."""
        return morans_i(e, matrix, x)

    def moran_statistic(self, e: Array, matrix: SpatialMatrix) -> float:
        """Moran's I alone."""
        return morans_i(e, matrix).statistic


@dataclass(frozen=True, eq=False, kw_only=True)
class BalancedPanel(Structure):
    """Every unit in every period. Demeaning leaves T - 1 periods (Lee and Yu 2010)."""

    time_effects: bool = False

    @property
    def effects(self) -> Effects:
        return "both" if self.time_effects else "unit"

    @property
    def label(self) -> str:
        return ", unit and time effects" if self.time_effects else ", unit effects"

    @property
    def centres(self) -> bool:
        return self.time_effects

    def free_rows(self, shape: tuple[int, ...]) -> int:
        return (shape[0] - self.time_effects) * (shape[1] - 1)

    def within(self, values: Array, time_effects: bool | None = None) -> Array:
        values = values - values.mean(axis=1, keepdims=True)
        both = self.time_effects if time_effects is None else time_effects
        return centre(values, self.scale) if both else values

    def fixed_effects(self, u: Array, error: Filter) -> FixedEffects:
        scale = np.ones(len(u)) if self.scale is None else self.scale
        by_time = np.zeros_like(u[0])
        if self.time_effects:
            by_time = np.tensordot(scale, u, 1) / (scale @ scale)
        return FixedEffects(
            (u.mean(axis=1).T / scale).T, by_time - by_time.mean(axis=0)
        )

    def effect_variances(self, shape: tuple[int, ...]) -> Array:
        return 1 / np.bincount(self.units(shape).ravel())

    def innovations(self, u: Array, error: Filter) -> Array:
        # The likelihood sees no period mean in e either. Putting that mean in the time
        # effects would divide it by 1 - lam, which can be all but zero.
        e = error.apply(u)
        return centre(e, self.scale) if self.time_effects else e


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicPanel(BalancedPanel):
    """`previous` is each row's y(t-1), and `start` the period before the first.

    `kind` is "both" if the spatial lag of `previous` is a regressor too.
    """

    kind: Literal["time", "both"]
    previous: Array
    start: Hashable

    @property
    def label(self) -> str:
        return ", dynamic" + super().label

    @property
    def has_likelihood(self) -> bool:
        return False  # the estimates are moved from the maximum, to correct its bias

    def scaled(self, scale: Array) -> Self:
        return replace(self, scale=scale, previous=self.previous * scale[:, None])

    def take(self, lines: Indices, columns: Indices) -> tuple[Self, Indices, Indices]:
        previous = self.previous[np.ix_(lines, columns)]
        return replace(self, previous=previous), lines, columns

    def likelihood_rows(self, shape: tuple[int, ...]) -> int:
        return (shape[0] - self.time_effects) * shape[1]

    def regression(
        self, y: Array, x: Array, lag: Matrix, error: Matrix, past: Matrix = None
    ) -> Regression:
        # The long run adds rho to eta where they share a matrix, so it must stay one.
        used = {m: self.matrix(m) for m in (lag, error, past) if m}
        lag, error, past = (m and used[m] for m in (lag, error, past))
        size = y.shape[1], len(y) - self.time_effects
        y, x = self.within(y), self.within(x)
        return DynamicRegression(y, x, lag, error, *size, past)

    def _adjusted(self, scores: Scores, regression: Regression) -> Scores:
        """The scores' mean is the bias that was removed, and no part of the noise."""
        return replace(scores, values=scores.values - scores.values.mean(axis=(0, 1)))


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelWithGaps(BalancedPanel):
    """The rows that are present, stacked by period, so that y is (N, 1).

    The matrices are block-diagonal, and `cells` holds each row's unit and period. A
    balanced panel with `further` effects takes this form too.
    """

    cells: Cells
    further: tuple[FurtherEffect, ...] = ()

    @property
    def label(self) -> str:
        return super().label + (", further effects" if self.further else "")

    @property
    def centres(self) -> bool:
        return False

    @property
    def has_likelihood(self) -> bool:
        return False  # the estimates are the root of unbiased equations

    def take(self, lines: Indices, columns: Indices) -> tuple[Self, Indices, Indices]:
        cells = self.cells
        units, periods, cells = renumbered(cells.units[lines], cells.periods[lines])
        further = tuple(
            replace(
                f,
                groups=np.unique(f.groups[units], return_inverse=True)[1],
                trend=f.trend[periods],
            )
            for f in self.further
        )
        return replace(self, cells=cells, further=further), units, periods

    def require_effects(self, units: Indices, periods: Indices) -> None:
        for effect in self.further:
            fitted = effect.columns(self.cells.units, self.cells.periods).indices
            wanted = effect.columns(units, np.maximum(periods, 0)).indices
            if periods.min() < 0 or not np.isin(wanted, fitted).all():
                raise InputError(
                    "Effects such as region by year, and trends by unit, are known "
                    "only where they were fitted. So this model makes no forecasts, "
                    "and cannot be cross-validated. For those, leave such terms out."
                )

    def units(self, shape: tuple[int, ...]) -> Indices:
        return self.cells.units[:, None]

    def periods(self, shape: tuple[int, ...]) -> Indices:
        return self.cells.periods[:, None]

    def period(self, t: int) -> tuple[Any, int]:
        return self.cells.periods == t, 0

    def grid(self, values: Array | Indices, absent: float = np.nan) -> Array:
        return self.cells.grid(values, absent)

    @cached_property
    def dummies(self) -> Dummies:
        """The fixed effects as columns."""
        return Dummies(self.cells, self.time_effects, self.scale, self.further)

    def free_rows(self, shape: tuple[int, ...]) -> int:
        return self.dummies.count

    def within(self, values: Array, time_effects: bool | None = None) -> Array:
        # A second pass clears the rounding of the first.
        dummies = self.dummies
        if time_effects is not None:
            dummies = Dummies(self.cells, time_effects, self.scale)
        projection = Projection(dummies)
        return projection.apply(projection.apply(values))

    def regression(
        self, y: Array, x: Array, lag: Matrix, error: Matrix, past: Matrix = None
    ) -> UnbalancedRegression:
        dummies = self.dummies
        return UnbalancedRegression(y, x, lag, error, 1, dummies.count, dummies)

    def fixed_effects(self, u: Array, error: Filter) -> FixedEffects:
        """They are not plain means, and depend on the error process."""
        dummies = self.dummies
        return dummies.split(Projection(dummies, error).effects(u[:, 0]))

    def innovations(self, u: Array, error: Filter) -> Array:
        return error.apply(u)

    def robust_covariance(
        self,
        data: tuple[Array, Array],
        estimate: Estimate,
        filters: tuple[Filter, Filter],
        vm: Array,
        dependence: Dependence,
    ) -> Array:
        """The scores go by unit and period: an absent cell joins its unit's cluster."""
        lag, error = (next((m for m, _ in one.terms), None) for one in filters)
        by_cell = self.by_cell(dependence)
        return self.regression(*data, lag, error).robust_covariance(
            estimate, lambda scores: sandwich(scores, by_cell)
        )

    def by_cell(self, dependence: Dependence) -> Dependence:
        """The dependence among stacked rows, by unit and period."""
        if isinstance(dependence, Clusters):
            return dependence.mapped(self._labels_by_cell)
        if isinstance(dependence, Kernel):
            shape = self.cells.grid(dependence.units).shape
            return replace(dependence, units=np.indices(shape)[0])
        return dependence

    def _labels_by_cell(self, labels: Indices) -> Indices:
        grid = self.cells.grid(labels, -1).astype(np.intp)
        usual = grid[np.arange(len(grid)), np.argmax(grid >= 0, axis=1)]
        return np.where(grid < 0, usual[:, None], grid)

    def by_unit(self, e: Array, x: Array) -> tuple[Array, Array]:
        """A unit's row is its residuals' spread. Those seen once have none."""
        cells = self.cells
        kept = cells.counts > 1
        counts = cells.counts[kept, None]
        squares = cells.unit_means(e**2)[kept] * counts / (counts - 1)
        return np.sqrt(squares), cells.unit_means(x[:, 0])[kept]

    def normality(self, e: Array) -> float:
        return super().normality(with_gaps.contrasts_with_gaps(e, self.cells))

    def serial_correlation(self, e: Array) -> float | None:
        if self.cells.counts.max() < 3:
            return None
        return with_gaps.serial_correlation_with_gaps(e, self.cells)

    def moran(self, e: Array, matrix: SpatialMatrix, x: Array | None = None) -> Moran:
        return with_gaps.morans_i_with_gaps(
            e, matrix, Dummies(self.cells, True, None, self.further)
        )

    def moran_statistic(self, e: Array, matrix: SpatialMatrix) -> float:
        return super().moran_statistic(self.cells.remove_effects(e, True), matrix)
