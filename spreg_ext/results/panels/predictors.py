"""Predictors that go period by period: through gaps, or on from the last period."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...inputs.panels.stacking import cut_all
from ...kernels.arrays import Array, triangle
from ...kernels.inference.conditional import Conditional
from ...kernels.likelihood.information import EXACT_UNITS, probes
from ...kernels.matrices.filters import Filter
from ..predictor import Predictor

MOST_ENTRIES, MOST_PROBES = 5_000_000, 400


@dataclass
class StackedPredictor(Predictor):
    """For rows stacked by period, in which each period has a map of its own."""

    def values(self) -> Array:
        return np.vstack([part.values() for part in self._parts()])

    def moments(self) -> tuple[Array, Array]:
        values, variances = zip(*(p.moments() for p in self._parts()), strict=True)
        return np.vstack(values), np.vstack(variances)

    def _parts(self) -> Any:
        data, component = self.data, self.component
        assert data.cells is not None
        for t in range(len(data.periods)):
            lines = np.flatnonzero(data.cells.periods == t)
            matrices = cut_all(data.matrices, lines)
            one = replace(
                data,
                y=data.y[lines],
                x=data.x[lines],
                matrices=matrices,
                rows=data.rows[lines],
                units=data.units[data.cells.units[lines]],
                periods=data.periods[[t]],
                cells=None,
            )
            lag = component.lag_filter(matrices)
            error = component.error_filter(matrices) if self.error.terms else Filter()
            part = Predictor(self.sample, self.effects, component, one, lag, error)
            part._column_effects = self._column_effects
            yield part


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
        shifts = (np.column_stack(slopes) - self._absorbed(t)) @ self._root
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
