"""The two kinds of panel as a `Regression`, which is what the models estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..likelihood.concentrated import Likelihood
from ..likelihood.information import covariance
from ..likelihood.regression import Method, Regression
from ..likelihood.search import Estimate
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from .bias import Corrected, correction
from .dynamics import Dynamics
from .effects import Dummies, Projection
from .sandwich import sandwich
from .unbalanced import Equations


@dataclass(frozen=True)
class UnbalancedRegression(Regression):
    """y (N, 1) and x (N, 1, k) with their effects, which only lam can take out.

    It counts as one period, of as many `units` as the effects leave rows.
    """

    dummies: Dummies

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of a balanced panel, which stands in while lam is zero."""
        return self.equations.local(Projection(self.dummies))

    @property
    def equations(self) -> Equations:
        return Equations(self.y, self.x, self.lag, self.error, self.dummies)

    def estimate(self, method: Method = "sparse") -> Estimate:
        return self.equations.solve()

    def covariance(self, estimate: Estimate) -> Array:
        lag, error = self.filters(estimate)
        projection = Projection(self.dummies, error)
        return sandwich(self.y, self.x, estimate.beta, estimate.sig2, lag, projection)[
            0
        ]


@dataclass(frozen=True)
class DynamicRegression(Regression):
    """x ends with y(t-1), and then with its lag by `spread` if there is one.

    The likelihood counts every period.
    """

    spread: SpatialMatrix | None

    def estimate(self, method: Method = "sparse") -> Corrected:
        maximum = super().estimate(method)
        return self.corrected(maximum, *self.filters(maximum))

    def corrected(self, maximum: Estimate, lag: Filter, error: Filter) -> Corrected:
        """Remove the bias. A filter of several terms keeps their shares."""
        beta, k = maximum.beta, len(maximum.beta)
        tau, eta = beta[-2:] if self.spread else (beta[-1], 0.0)
        step, factor, near_unit_root = correction(
            Dynamics(tau, eta, self.spread, lag),
            error,
            covariance(self.x, beta, maximum.sig2, lag, error, self.periods),
            self.y[:, 0],
            (self.units, self.periods),
        )
        found = Corrected(
            **vars(maximum), maximum=maximum, near_unit_root=near_unit_root
        )
        found = replace(found, beta=beta + step[:k], sig2=maximum.sig2 * factor)
        steps = np.split(step[k:], [len(lag.terms)])
        for name, spatial, own in zip(("rho", "lam"), (lag, error), steps, strict=True):
            if spatial.terms and name not in maximum.at_bound:
                found = _moved(found, name, spatial, float(own.sum()))
        return found


def _moved(found: Corrected, name: str, spatial: Filter, step: float) -> Corrected:
    """The estimate with rho or lam a step further, or at the end of its range."""
    value = getattr(found, name)
    ends = [matrix.interval.limits[value + step > 0] for matrix, _ in spatial.terms]
    shares = [own / value if value else 1.0 for _, own in spatial.terms]
    end = 1 / float(np.sum(np.divide(shares, ends)))
    changes: dict[str, object] = {name: value + step}
    if abs(value + step) >= abs(end):
        changes = {name: end, "at_bound": (*found.at_bound, name)}
    return replace(found, **changes)  # type: ignore[arg-type]
