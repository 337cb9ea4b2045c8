"""The covariance of the Gaussian process, and its parameters by marginal likelihood.

For a standardised outcome, with z the scaled regressors and s the places,

    cov = 1 + a z'z + b Matern(z) + c exp(-s / r) + d exp(-s / q) z'z + e I.

The terms are a level, slopes, a smooth curve, a spatial pattern, slopes that drift
over the map, and noise.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize

from ...kernels.arrays import Array

MOST_STEPS = 20
WIDEST = 4.0  # spreads of the prior, beyond which the search does not go


class Covariance(NamedTuple):
    """Variances, and the reach of each term. The defaults are the priors' medians."""

    slopes: float = 0.2
    curve: float = 0.1
    curve_reach: float = 2.5
    pattern: float = 0.15
    pattern_reach: float = 0.3
    drift: float = 0.05
    drift_reach: float = 0.7
    noise: float = 0.2

    @classmethod
    def fit(cls, y: Array, products: Array, gaps: Array, distances: Array) -> Self:
        """The posterior's mode. Each argument but y has an entry for each pair."""
        centre = np.log(cls())
        spreads = np.array([1.5, 1.5, 0.7, 1.5, 1.2, 1.5, 0.7, 1.5])

        def cost(logs: Array) -> tuple[float, Array]:
            trial = cls(*np.exp(logs))
            plain, by_plain = trial.of_regressors(products, gaps)
            spatial, by_spatial = trial.of_places(products, distances)
            total = plain + spatial + trial.noise * np.eye(len(y))
            root = dpotrf(total, lower=1)[0]
            inverse = dpotri(root, lower=1)[0]
            inverse += np.tril(inverse, -1).T
            dual = inverse @ y
            excess = inverse - np.outer(dual, dual)
            slopes = [np.vdot(excess, part) for part in (*by_plain, *by_spatial)]
            slopes.append(trial.noise * np.trace(excess))
            away = (logs - centre) / spreads
            value = np.log(root.diagonal()).sum() + (y @ dual + away @ away) / 2
            return value, np.array(slopes) / 2 + away / spreads

        ends = np.column_stack([centre - WIDEST * spreads, centre + WIDEST * spreads])
        # Nearly the best parameters predict as well as the best, so stopping short of
        # them is no failure.
        options = {"ftol": 1e-3, "maxiter": MOST_STEPS}
        found = minimize(cost, centre, jac=True, bounds=ends, options=options)
        return cls(*np.exp(found.x))

    def of_regressors(self, products: Array, gaps: Array) -> tuple[Array, list[Array]]:
        """The first three terms, and their derivatives in the parameters' logs."""
        steps = gaps * (np.sqrt(3) / self.curve_reach)
        decay, straight = self.curve * np.exp(-steps), self.slopes * products
        curve = (1 + steps) * decay
        return 1 + straight + curve, [straight, curve, steps**2 * decay]

    def of_places(self, products: Array, distances: Array) -> tuple[Array, list[Array]]:
        """The two spatial terms, likewise."""
        near, far = distances / self.pattern_reach, distances / self.drift_reach
        pattern = self.pattern * np.exp(-near)
        drift = self.drift * np.exp(-far) * products
        return pattern + drift, [pattern, pattern * near, drift, drift * far]
