"""The two kinds of panel as a `Regression`, which is what the models estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, stack_rows, triangle
from ..inference.scores import Scores
from ..likelihood.concentrated import Likelihood
from ..likelihood.information import EXACT_UNITS, covariance
from ..likelihood.regression import Method, Regression
from ..likelihood.search import Estimate
from ..matrices.filters import Filter
from ..matrices.matrix import SpatialMatrix
from .bias import Corrected, correction
from .dynamics import Dynamics
from .effects import Dummies, Projection
from .residuals import equation_scores
from .sandwich import mean_slopes, sandwich, trace_moments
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
        self.resolve(method)
        return self.equations.solve()

    def resolve(self, method: Method) -> Method:
        # Two columns tell the base class that this is a panel.
        panel = np.empty((len(self.y), 2))
        return Regression(panel, self.x, self.lag, self.error, 1, self.units).resolve(
            method
        )

    def covariance(self, estimate: Estimate) -> Array:
        inverse, turn = self._sandwich(estimate, *self._projection(estimate))
        return turn @ inverse @ turn.T

    def robust_covariance(
        self, estimate: Estimate, covariance_of: Callable[[Scores], Array]
    ) -> Array:
        """With the equations' variance taken from the residuals."""
        lag, projection = self._projection(estimate)
        inverse, turn = self._sandwich(estimate, lag, projection)
        scores = equation_scores(
            self.y, self.x, estimate.beta, lag, projection, inverse
        )
        return turn @ covariance_of(scores) @ turn.T

    def scores(self, estimate: Estimate) -> tuple[Array, Array]:
        """The equations of (rho, lam) at a smaller model's root, and their variance."""
        lag, projection = self._projection(estimate)
        here, equations = np.array([estimate.rho, estimate.lam]), self.equations
        units = len(equations.probes)
        probes = np.eye(units) if units <= EXACT_UNITS else equations.probes
        gradient = equations.tangent(here, projection, probes).at(*here).gradient
        slopes = mean_slopes(self.y, self.x, estimate.beta, lag, projection)
        information = trace_moments(lag, projection, self.y[:, 0])[0]
        information[0, 0] += triangle(stack_rows(slopes))[-1, -1] ** 2 / estimate.sig2
        return gradient, information

    def without_effects(self, lag: Filter, error: Filter) -> Regression:
        """Data whose residuals S y - X beta are those of the model, for any beta."""
        projection = Projection(self.dummies, error)
        y, x = (
            lag.solve(projection.remove(lag.apply(self.y))),
            projection.remove(self.x),
        )
        return Regression(y, x, self.lag, self.error, 1, self.units)

    def _projection(self, estimate: Estimate) -> tuple[Filter, Projection]:
        lag, error = self.filters(estimate)
        return lag, Projection(self.dummies, error)

    def _sandwich(
        self, estimate: Estimate, lag: Filter, projection: Projection
    ) -> tuple[Array, Array]:
        return sandwich(self.y, self.x, estimate.beta, estimate.sig2, lag, projection)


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
