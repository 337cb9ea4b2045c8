"""One set of estimated parameters, and its fitted values.

Every fit is a weighted list of components: one for most models, and one for each
candidate of an average. Impacts and prediction are written once, for components.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..inputs.dataset import Dataset
from ..inputs.panels.past import Past
from ..inputs.tables.columns import Durbin
from ..kernels.arrays import Array, Indices
from ..kernels.likelihood.search import Estimate
from ..kernels.matrices.filters import Filter
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.panels.dynamics import Dynamics

Matrices = Mapping[str, SpatialMatrix]


@dataclass(frozen=True)
class Component:
    """y = sum(rho W y) + X beta + effects + u, with u = sum(lam M u) + e.

    `beta` covers the sample's x, the Durbin terms, and a dynamic panel's `past`.
    `lags` and `errors` map the names of matrices to their parameters. `vm` is the
    covariance of `parameters`, and may hold NaN.
    """

    beta: Array
    sig2: float
    vm: Array
    lags: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)
    durbin: Durbin | None = None
    weight: float = 1.0
    past: Past | None = None

    @property
    def parameters(self) -> Array:
        return np.array([*self.beta, *self.lags.values(), *self.errors.values()])

    @property
    def covariance(self) -> Array:
        """`vm`, with zeros for the parameters that were fixed at zero."""
        fixed = (self.parameters == 0) & np.isnan(self.vm.diagonal())
        return np.where(fixed | fixed[:, None], 0.0, self.vm)

    def names(self, sample: Dataset) -> tuple[str, ...]:
        """The names of `parameters`, as in spreg."""

        def each(stem: str, terms: Mapping[str, float]) -> list[str]:
            return [stem if len(terms) == 1 else f"{stem} ({name})" for name in terms]

        names = self.durbin.names(sample.names) if self.durbin else sample.names
        names = self.past.names(names, sample.name_y) if self.past else names
        lags = each(f"W_{sample.name_y}", self.lags)
        return (*names, *lags, *each("lambda", self.errors))

    def design(self, x: Array, matrices: Matrices) -> Array:
        """The regressors that follow from x."""
        return self.durbin.extend(x, matrices) if self.durbin else x

    def regressors(self, sample: Dataset) -> Array:
        """All that `beta` multiplies in the sample."""
        x = self.design(sample.x, sample.matrices)
        return self.past.extend(x, sample.previous, sample.matrices) if self.past else x

    @property
    def static_size(self) -> int:
        """How many of `beta` come before tau."""
        return len(self.beta) - (self.past.size if self.past else 0)

    @property
    def carry_over(self) -> tuple[float, float]:
        """tau and eta, with 0.0 for one that is absent."""
        tau, eta = np.append(self.beta[self.static_size :], [0.0, 0.0])[:2]
        return float(tau), float(eta)

    @property
    def dynamic_positions(self) -> Indices:
        """Where tau, eta and the lags are among `parameters`."""
        return np.arange(self.static_size, len(self.beta) + len(self.lags))

    def dynamics(self, matrices: Matrices) -> Dynamics:
        spread = matrices[self.past.matrix] if self.past and self.past.matrix else None
        return Dynamics(*self.carry_over, spread, self.lag_filter(matrices))

    def estimate(self, logll: float = np.nan) -> Estimate:
        """In the form that the kernels take."""
        rho, lam = (sum(terms.values(), 0.0) for terms in (self.lags, self.errors))
        return Estimate(self.beta, rho, lam, self.sig2, logll, (), True)

    def lag_filter(self, matrices: Matrices) -> Filter:
        return Filter((matrices[name], rho) for name, rho in self.lags.items())

    def error_filter(self, matrices: Matrices) -> Filter:
        return Filter((matrices[name], lam) for name, lam in self.errors.items())


@dataclass(frozen=True)
class Fitted:
    """Values for each unit and period, (n, T), with the fixed effects included."""

    structural: Array  # rho W y + X beta
    reduced: Array  # S^-1 X beta
    filtered: Array  # R (y - structural)
    unit_effects: Array  # (n,)
    time_effects: Array  # (T,)


def weighted(components: Sequence[Component]) -> list[Component]:
    """The components that count."""
    return [component for component in components if component.weight]


def pooled(
    each: Sequence[tuple[float, Array, Array]], mean: Array | None = None
) -> tuple[Array, Array]:
    """The mean of (weight, value, variance) triples, and its standard error.

    The error includes the spread between them (Buckland, Burnham and Augustin 1997).
    If `mean` is given, the spread is taken about it.
    """
    if mean is None:
        mean = np.sum([weight * value for weight, value, _ in each], axis=0)
    errors = [w * np.sqrt(variance + (v - mean) ** 2) for w, v, variance in each]
    return mean, np.sum(errors, axis=0)


def fitted_values(sample: Dataset, component: Component) -> Fitted:
    """The fitted values of one component."""
    data = sample.whitened
    structure, shape = data.structure, data.y.shape
    scale = 1.0 if structure.scale is None else structure.scale[:, None]
    lag = component.lag_filter(data.matrices)
    error = component.error_filter(data.matrices)
    mean = component.regressors(data) @ component.beta
    u = lag.apply(data.y) - mean
    effects = structure.fixed_effects(u, error)
    fixed = scale * effects.at(structure.units(shape), structure.periods(shape))
    u = u - fixed
    values = data.y - u, lag.solve(mean + fixed), structure.innovations(u, error)
    structural, reduced, filtered = (one / scale for one in values)
    return Fitted(structural, reduced, filtered, effects.by_unit, effects.by_time)


def averaged_values(sample: Dataset, components: Sequence[Component]) -> Fitted:
    """The weighted sum of the components' fitted values."""
    each = [(c.weight, fitted_values(sample, c)) for c in weighted(components)]
    parts = ([weight * values for values in vars(one).values()] for weight, one in each)
    return Fitted(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))
