"""One component's best guess at the unknown outcomes, with its variance."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..inputs.dataset import Dataset, each_matrix
from ..inputs.prediction.new_data import NewData
from ..kernels.arrays import Array, Indices, triangle
from ..kernels.inference.conditional import Conditional
from ..kernels.likelihood.information import EXACT_UNITS, probes
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.panels.effects import FixedEffects
from .component import Component

# A forecast's errors are carried as probes: at most this many, in at most 40 MB.
MOST_PROBES, MOST_ENTRIES = 400, 5_000_000


@dataclass
class Predictor:
    """One component on new data. Results are (n, T), with known outcomes kept."""

    sample: Dataset
    component: Component
    data: NewData

    def __post_init__(self) -> None:
        component, matrices = self.component, self.data.matrices
        self.effects, self.lag = self.sample.effects, component.lag_filter(matrices)
        # Without known outcomes or intervals, the error matrix is not even loaded.
        is_loaded = component.errors.keys() <= matrices.keys()
        self.error = component.error_filter(matrices) if is_loaded else Filter()
        scale = self.data.scale
        self._scale = np.ones(len(self.data.y)) if scale is None else scale

    def values(self) -> Array:
        values = self.data.y.copy()
        for t, given in self._periods():
            values[:, t] = self._fill(t, given)[0]
        return values

    def moments(self) -> tuple[Array, Array]:
        """The values, and the variances of their errors."""
        values, variances = self.data.y.copy(), np.zeros(self.data.y.shape)
        noise, last = np.zeros(0), None
        for t, given in self._periods():
            values[:, t], u, from_period = self._fill(t, given)
            if given is not last:
                sig2 = self.component.sig2 * self._inflation[given.unknown]
                noise, last = sig2 * given.variances(values[:, t]), given
            from_estimates = self._estimation_variance(t, given, values[:, t], u)
            variances[given.unknown, t] = noise + from_estimates + from_period
        return values, variances

    def _periods(self) -> Iterator[tuple[int, Conditional]]:
        """The periods with unknown outcomes. Alike ones share a factorisation."""
        given = None
        for t, unknown in enumerate(np.isnan(self.data.y).T):
            if unknown.any():
                if given is None or not np.array_equal(unknown, given.unknown):
                    given = Conditional(self.lag, self.error, unknown)
                yield t, given

    def _fill(self, t: int, given: Conditional) -> tuple[Array, Array, Array | float]:
        """The outcomes, the errors they imply, and the variance of the time effect."""
        mean = (
            self._design[:, t] @ self.component.beta + self._effects(t) @ self._residual
        )
        if given.unknown.all():
            y = self.lag.solve(mean)
        else:
            y = np.nan_to_num(self.data.y[:, t])
            y[given.unknown] = given.project(self.error.apply(mean - self.lag.apply(y)))
        u = self.lag.apply(y) - mean
        if self.effects != "both" or self.data.periods[t] >= 0:
            return y, u, 0.0

        # A new period's effect is one more draw like the fitted ones. Known outcomes
        # tell of it through the part of its pattern that the unknown cannot absorb.
        pattern = self.error.apply(self._scale)
        response = np.zeros(len(y))
        response[given.unknown] = given.project(pattern)
        seen = pattern - self.error.apply(self.lag.apply(response))
        by_time = self._column_effects.by_time @ self._residual
        prior = (1 + 1 / len(self.sample.times)) * by_time.var(ddof=1)
        sig2 = self.component.sig2 * self._inflation.mean()
        variance = prior / (1 + prior * (seen @ seen) / sig2)
        effect = variance * (seen @ self.error.apply(u)) / sig2
        y = y + effect * response
        u = self.lag.apply(y) - mean - effect * self._scale
        return y, u, variance * response[given.unknown] ** 2

    def _estimation_variance(
        self, t: int, given: Conditional, y: Array, u: Array
    ) -> Array:
        """The delta method, on the condition A'e = 0 that the predictor meets."""
        vm = np.nan_to_num(self.component.covariance)
        free = vm.diagonal() > 0
        lag, error = self.lag, self.error
        slopes = np.column_stack(
            [self._design[:, t], *(w.lag(y) for w, _ in lag.terms)]
        )
        slopes = slopes - self._effects(t)[:, :-1]
        if given.unknown.all():
            # With zero residuals, the prediction does not depend on lambda.
            free[slopes.shape[1] :] = False
            jacobian = lag.solve(slopes[:, free[: slopes.shape[1]]])
        else:
            e = error.apply(u)
            moved = [error.apply(slopes), *(m.lag(u) for m, _ in error.terms)]
            pulls = lag.apply(error.apply(np.column_stack(moved), True), True)
            turned = [w.lag(error.apply(e, True), True) for w, _ in lag.terms]
            turned += [lag.apply(m.lag(e, True), True) for m, _ in error.terms]
            for column, pull in enumerate(turned, len(self.component.beta)):
                pulls[:, column] += pull
            jacobian = given.solve(pulls[:, free])
        return np.maximum(np.sum(jacobian @ vm[np.ix_(free, free)] * jacobian, 1), 0)

    @cached_property
    def _design(self) -> Array:
        data, past = self.data, self.component.past
        x = self.component.design(data.x, data.matrices)
        return past.extend(x, data.previous, data.matrices) if past else x

    @property
    def _inflation(self) -> Array:
        """A unit's estimated effect carries the mean of its periods' errors."""
        if not self.sample.is_panel:
            return np.ones(len(self.data.y))
        variances = self.sample.structure.effect_variances(self.sample.y.shape)
        return 1 + variances[self.data.units]

    @cached_property
    def _column_effects(self) -> FixedEffects:
        """The effects of each fitted column of [X, Wy, y]."""
        sample, component = self.sample, self.component
        lagged = [sample.matrices[name].lag(sample.y) for name in component.lags]
        columns = np.dstack([component.regressors(sample), *lagged, sample.y])
        error = component.error_filter(sample.matrices)
        return sample.structure.fixed_effects(columns, error)

    @property
    def _residual(self) -> Array:
        """The weights that turn those columns into S y - X beta."""
        return np.array([*-self.component.beta, *(-v for _, v in self.lag.terms), 1])

    def _effects(self, t: int) -> Array:
        """The columns' effects in a period, a row a unit.

        All but the last say how far the effects offset a change in beta or rho.
        """
        if not self.sample.is_panel:
            return np.zeros((1, len(self._residual)))
        units = self.data.units
        periods = np.full(len(units), self.data.periods[t])
        self.sample.structure.require_effects(units, periods)
        return self._scale[:, None] * self._column_effects.at(units, periods)


@dataclass
class StackedPredictor(Predictor):
    """For rows stacked by period, in which each period has a map of its own."""

    def values(self) -> Array:
        return np.vstack([part.values() for part in self._parts()])

    def moments(self) -> tuple[Array, Array]:
        values, variances = zip(*(p.moments() for p in self._parts()), strict=True)
        return np.vstack(values), np.vstack(variances)

    def _parts(self) -> Iterator[Predictor]:
        data, component = self.data, self.component
        assert data.cells is not None
        for t in range(len(data.periods)):
            lines = np.flatnonzero(data.cells.periods == t)
            one = replace(
                data,
                y=data.y[lines],
                x=data.x[lines],
                matrices=each_matrix(data.matrices, _block, lines),
                rows=data.rows[lines],
                units=data.units[data.cells.units[lines]],
                periods=data.periods[[t]],
                cells=None,
                scale=self._scale[lines],
            )
            part = Predictor(self.sample, component, one)
            part._column_effects = self._column_effects
            yield part


def _block(matrix: SpatialMatrix, lines: Indices) -> SpatialMatrix:
    """One period's part of a block-diagonal matrix."""
    return SpatialMatrix(matrix.csr[lines][:, lines])


@dataclass
class Forecaster(Predictor):
    """For a dynamic panel. Where the previous outcome is unknown, it is the last one's.

    That one's error carries over too. It is kept as columns, one for each independent
    source: first those that last (the estimates and the unit effects), then the rest.
    """

    _last: tuple[int, Array, Array] | None = field(default=None, init=False)
    _errors: tuple[int, Array] | None = field(default=None, init=False)

    def _fill(self, t: int, given: Conditional) -> tuple[Array, Array, Array | float]:
        assert self.data.previous is not None
        if np.isnan(self.data.previous[:, t]).any():
            past, last = self.component.past, self._last
            assert past is not None
            previous = last[1] if last and last[0] == t - 1 else self.data.y[:, t - 1]
            x = self._design[:, [t], : -past.size]
            columns = past.extend(x, previous[:, None], self.data.matrices)
            self._design[:, t] = columns[:, 0]
        y, u, from_period = super()._fill(t, given)
        self._last = t, y, np.sqrt(from_period)
        return y, u, from_period

    def _estimation_variance(
        self, t: int, given: Conditional, y: Array, u: Array
    ) -> Array:
        own = super()._estimation_variance(t, given, y, u)
        assert self.data.previous is not None
        is_linked = np.isnan(self.data.previous[0, t : t + 2])
        inherits = is_linked[0] and self._errors and self._errors[0] == t - 1
        if not (inherits or is_linked[1:].any()):
            return own
        lasting, fresh = self._sources(t, given, y)
        carried = np.zeros_like(lasting)
        if inherits and self._errors:
            dynamics = self.component.dynamics(self.data.matrices)
            carried = given.project(self.error.apply(dynamics.carry(self._errors[1])))
        split = lasting.shape[1]
        own = own + np.sum(carried**2, 1) + 2 * np.sum(carried[:, :split] * lasting, 1)
        passing = self._merged(carried[:, split:], fresh, t)
        errors = np.zeros((len(y), split + passing.shape[1]))
        errors[given.unknown] = np.hstack([carried[:, :split] + lasting, passing])
        self._errors = t, errors
        return np.maximum(own, 0)

    def _sources(self, t: int, given: Conditional, y: Array) -> tuple[Array, Array]:
        """This period's own errors, from the sources that last and from the others."""
        slopes = [self._design[:, t], *(w.lag(y) for w, _ in self.lag.terms)]
        shifts = (np.column_stack(slopes) - self._effects(t)[:, :-1]) @ self._root
        count = int(np.clip(MOST_ENTRIES // len(y), 32, MOST_PROBES))
        z = probes(self.sample.y[self.data.units, 0], count * len(y))
        noise = np.sqrt(self.component.sig2) * given.project(z)
        of_effects = noise / np.sqrt(len(self.sample.times))
        lasting = np.hstack([given.project(self.error.apply(shifts)), of_effects])
        assert self._last is not None
        return lasting, np.column_stack([noise, self._last[2] * np.ones(len(noise))])

    def _merged(self, old: Array, new: Array, t: int) -> Array:
        """Columns with the covariance of both sets; on a large map, on average."""
        if not old.size:
            return new
        if len(self.data.y) <= EXACT_UNITS:
            return triangle(np.hstack([old, new]).T).T
        signs = np.random.default_rng(t).choice([-1.0, 1.0], new.shape[1] - 1)
        # The time effects' one column would make too noisy a draw, so they add up.
        of_periods = np.hypot(old[:, -1], new[:, -1])
        return np.column_stack([old[:, :-1] + signs * new[:, :-1], of_periods])

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance of beta and rho."""
        size = len(self.component.beta) + len(self.component.lags)
        vm = np.nan_to_num(self.component.covariance)[:size, :size]
        scale = np.sqrt(np.where(vm.diagonal() > 0, vm.diagonal(), 1))
        values, axes = np.linalg.eigh(vm / np.outer(scale, scale))
        return scale[:, None] * axes * np.sqrt(np.maximum(values, 0))


def predictor(sample: Dataset, component: Component, data: NewData) -> Predictor:
    """The one for this kind of data."""
    if data.cells is not None:
        return StackedPredictor(sample, component, data)
    return (Predictor if data.previous is None else Forecaster)(sample, component, data)
