"""One component's best guess at the unknown outcomes, with its variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..kernels.arrays import Array
from ..kernels.inference.conditional import Conditional
from ..kernels.likelihood.regression import Effects
from ..kernels.matrices.filters import Filter
from .component import Component, fixed_effects


@dataclass
class Predictor:
    """One component on new data. Results are (n, T), with known outcomes kept."""

    sample: Dataset
    effects: Effects
    component: Component
    data: NewData
    lag: Filter
    error: Filter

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
        mean = self._design[:, t] @ self.component.beta + self._fixed[:, t]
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
        pattern = self.error.apply(np.ones(len(y)))
        response = np.zeros(len(y))
        response[given.unknown] = given.project(pattern)
        seen = pattern - self.error.apply(self.lag.apply(response))
        prior = (1 + 1 / len(self.sample.times)) * self._effects[1].var(ddof=1)
        sig2 = self.component.sig2 * self._inflation.mean()
        variance = prior / (1 + prior * (seen @ seen) / sig2)
        effect = variance * (seen @ self.error.apply(u)) / sig2
        y = y + effect * response
        u = self.lag.apply(y) - mean - effect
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
        slopes = slopes - self._absorbed(t)
        if given.unknown.all():
            # The errors are then zero, and lambda has no say.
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
        if self.effects == "none":
            return np.ones(len(self.data.y))
        if self.sample.cells is None:
            return np.full(len(self.data.y), 1 + 1 / len(self.sample.times))
        return 1 + 1 / self.sample.cells.counts[self.data.units]

    @cached_property
    def _column_effects(self) -> tuple[Array, Array]:
        """The unit and time effects of each fitted column of [X, Wy, y]."""
        sample, component = self.sample, self.component
        lagged = [sample.matrices[name].lag(sample.y) for name in component.lags]
        columns = np.dstack([component.regressors(sample), *lagged, sample.y])
        return fixed_effects(sample, component, columns, self.effects)

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        mix = np.array([*-self.component.beta, *(-v for _, v in self.lag.terms), 1])
        by_unit, by_time = self._column_effects
        return by_unit @ mix, by_time @ mix

    @cached_property
    def _fixed(self) -> Array:
        if self.effects == "none":
            return np.zeros(self.data.y.shape)
        by_unit, by_time = self._effects
        return by_unit[self.data.units, None] + np.append(by_time, 0)[self.data.periods]

    def _absorbed(self, t: int) -> Array | float:
        """How far the estimated effects offset a change in beta or rho."""
        if self.effects == "none":
            return 0.0
        by_unit, by_time = self._column_effects
        period = self.data.periods[t]
        return (by_unit[self.data.units] + (period >= 0) * by_time[period])[:, :-1]
