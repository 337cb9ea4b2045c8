"""Prediction of the unknown outcomes, with its variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..exceptions import FallbackWarning, InputError, warn
from ..inputs.prediction.new_data import NewData
from ..inputs.sample import Sample
from ..kernels.arrays import Array
from ..kernels.inference.conditional import Conditional
from ..kernels.inference.multipliers import is_stable
from ..kernels.likelihood.regression import Effects
from ..kernels.matrices.filters import Filter
from .component import Component, fixed_effects, pooled, weighted
from .estimates import Estimates


def needed_matrices(fit: Estimates, with_errors: bool) -> tuple[str, ...]:
    """The error process matters only for intervals, and given known outcomes."""
    names: list[str] = []
    for component in weighted(fit.components):
        names += [*component.lags, *(component.errors if with_errors else ())]
        names += [component.durbin.matrix] if component.durbin else []
    return tuple(dict.fromkeys(names))


def predictions(fit: Estimates, data: NewData) -> Array:
    """A column in the order of the user's rows."""
    parts = [p.component.weight * p.values() for p in _predictors(fit, data)]
    return _in_row_order(data, np.sum(parts, axis=0), data.table.y)[:, None]


def prediction_table(fit: Estimates, data: NewData, level: float) -> pd.DataFrame:
    """The predictions with their standard errors and intervals."""
    if any(np.isnan(c.covariance).any() for c in weighted(fit.components)):
        warn(
            "Some estimates have no standard error, so the intervals leave out their "
            "uncertainty and may be too narrow.",
            FallbackWarning,
        )
    each = [(p.component.weight, *p.moments()) for p in _predictors(fit, data)]
    mean, error = pooled(each)
    known = np.where(np.isnan(data.table.y), np.nan, 0.0)
    # These two corrections make the interval exact for least squares.
    free = max(fit._count - fit._df, 1)
    error = _in_row_order(data, error * np.sqrt(fit._count / free), known)
    margin = error * stdtrit(free, (1 + level) / 2)
    mean = _in_row_order(data, mean, data.table.y)
    columns = {"predicted": mean, "std_err": error}
    ends = {"lower": mean - margin, "upper": mean + margin}
    return pd.DataFrame(columns | ends, data.table.labels)


def _in_row_order(data: NewData, values: Array, known: Array) -> Array:
    """`known` where it is not NaN, and the (n, T) values elsewhere."""
    column = np.full(len(known), np.nan)
    column[data.rows] = values
    return np.where(np.isnan(known), column, known)


def _predictors(fit: Estimates, data: NewData) -> Iterator["Predictor"]:
    if fit.effects == "both" and np.isnan(data.y[:, data.periods < 0]).all(0).any():
        warn(
            "The time effect of a new period is unknown, so the mean effect of the "
            "fitted periods is used. Give y for some units to estimate it.",
            FallbackWarning,
        )
    for component in weighted(fit.components):
        lag = _stable(component.lag_filter(data.matrices), "rho")
        error = Filter()
        if component.errors.keys() <= data.matrices.keys():
            error = _stable(component.error_filter(data.matrices), "lambda")
        yield Predictor(fit.sample, fit.effects, component, data, lag, error)


def _stable(spatial: Filter, name: str) -> Filter:
    if is_stable(spatial):
        return spatial
    values = ", ".join(f"{value:.4g}" for _, value in spatial.terms)
    ends = spatial.terms[0][0].interval if len(spatial.terms) == 1 else None
    span = f", which is {ends.lower:.4g} to {ends.upper:.4g}" if ends else ""
    raise InputError(
        f"{name} = {values} lies outside the stable range of these weights{span}, so "
        "the model has no prediction there. Scale the weights as those of the fit "
        "were scaled, usually by row-standardising both."
    )


@dataclass
class Predictor:
    """One component on new data. Results are (n, T), with known outcomes kept."""

    sample: Sample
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
                noise, last = self._sig2 * given.variances(values[:, t]), given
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
        prior = self._inflation * self._effects[1].var(ddof=1)
        variance = prior / (1 + prior * (seen @ seen) / self._sig2)
        effect = variance * (seen @ self.error.apply(u)) / self._sig2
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
        return self.component.design(self.data.x, self.data.matrices)

    @property
    def _inflation(self) -> float:
        """An estimated effect carries the mean of T errors."""
        return 1.0 if self.effects == "none" else 1 + 1 / len(self.sample.times)

    @property
    def _sig2(self) -> float:
        return self._inflation * self.component.sig2

    @cached_property
    def _column_effects(self) -> tuple[Array, Array]:
        """The unit and time effects of each fitted column of [X, Wy, y]."""
        sample, component = self.sample, self.component
        lagged = [sample.matrices[name].lag(sample.y) for name in component.lags]
        design = component.design(sample.x, sample.matrices)
        return fixed_effects(np.dstack([design, *lagged, sample.y]), self.effects)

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
