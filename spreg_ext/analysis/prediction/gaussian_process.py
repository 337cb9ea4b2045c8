"""The Gaussian process member: a curved mean, and kriging of the rest.

For a standardised outcome, with z the scaled regressors and s the distances,

    cov = 1 + a z'z + b Matern(z) + c exp(-s / r) + d exp(-s / q) z'z + e I.

The terms are a level, slopes, a smooth curve, a spatial pattern, slopes that drift
over the map, and noise. Rasmussen and Williams (2006), chapters 2 and 5, have the
formulas.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...kernels.arrays import Array, Indices
from ...kernels.parallel import one_blas_thread
from .nearby import PointModel, Points, Scaling, among, blocks, kriging, nearest

MOST_UNITS = 1000  # its matrices are dense
TUNING_UNITS = 400  # enough for eight parameters; a step costs the cube of this
MOST_STEPS = 20  # nearly the best parameters predict as well as the best
WIDEST = 4.0  # spreads of the prior, beyond which the search does not go
GROUP, NEAREST = 50, 20  # on a large new map: unknown units at a time, and neighbours
SCREENING = 8  # neighbours that tell nearly all that the others do of a unit's variance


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
    def fit(
        cls, y: Array, products: Array, gaps: Array, distances: Array, weights: Array
    ) -> Self:
        """The posterior's mode. The three matrices have an entry for each pair."""
        centre = np.log(cls())
        spreads = np.array([1.5, 1.5, 0.7, 1.5, 1.2, 1.5, 0.7, 1.5])

        def cost(logs: Array) -> tuple[float, Array]:
            trial = cls(*np.exp(logs))
            plain, by_plain = trial.of_regressors(products, gaps)
            spatial, by_spatial = trial.of_places(products, distances)
            total = plain + spatial + np.diag(trial.noise / weights)
            root = dpotrf(total, lower=1)[0]
            inverse = dpotri(root, lower=1)[0]
            inverse += np.tril(inverse, -1).T
            dual = inverse @ y
            excess = inverse - np.outer(dual, dual)
            slopes = [np.vdot(excess, part) for part in (*by_plain, *by_spatial)]
            slopes.append(trial.noise * np.sum(excess.diagonal() / weights))
            away = (logs - centre) / spreads
            value = np.log(root.diagonal()).sum() + (y @ dual + away @ away) / 2
            return value, np.array(slopes) / 2 + away / spreads

        ends = np.column_stack([centre - WIDEST * spreads, centre + WIDEST * spreads])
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

    def of_pairs(self, products: Array, gaps: Array, distances: Array) -> Array:
        """All but the noise, without derivatives."""
        steps = gaps * (-np.sqrt(3) / self.curve_reach)
        total = np.exp(steps)
        total *= self.curve - self.curve * steps
        total += 1 + self.pattern * np.exp(distances * (-1 / self.pattern_reach))
        slopes = self.slopes + self.drift * np.exp(distances * (-1 / self.drift_reach))
        slopes *= products
        return total + slopes


@dataclass(frozen=True)
class GaussianProcess(PointModel):
    """`dual` weighs the fitted rows `z` in the mean. `reach` is a typical distance."""

    scaling: Scaling
    covariance: Covariance
    z: Array
    dual: Array
    level: float
    spread: float
    reach: float

    @classmethod
    @one_blas_thread()
    def fit(cls, known: Points, seed: int) -> Self:
        distances = cdist(known.xy, known.xy)
        reach = float(np.median(distances) or distances.mean())
        level, spread = float(known.y.mean()), float(known.y.std())
        y = (known.y - level) / spread
        scaling = Scaling.of(known.x, y, seed)
        z = scaling(known.x)
        blended = scaling.blended(z)
        pairs = z @ z.T, cdist(blended, blended), distances / reach

        # By outcome, so that the order of the rows has no say.
        places = np.linspace(0, len(y) - 1, min(len(y), TUNING_UNITS)).astype(int)
        few = np.lexsort([*known.xy.T, y])[places]
        products, gaps, distances = (each[np.ix_(few, few)] for each in pairs)
        found = Covariance.fit(y[few], products, gaps, distances, known.weights[few])
        total = found.of_pairs(*pairs) + np.diag(found.noise / known.weights)
        dual = cho_solve(cho_factor(total), y)
        return cls(scaling, found, z, dual, level, spread, reach)

    @one_blas_thread()
    def at(self, new: Points, known: Points | None) -> tuple[Array, Array]:
        """As `PointModel.at`. Given the fitted rows, it is the posterior mean."""
        own, z = self.covariance, self.scaling(new.x)
        mean, variance = self._mean(z), self._prior_variance(z, new.weights)
        if known is not None:
            known_z = self.scaling(known.x)
            left = (known.y - self.level) / self.spread - self._mean(known_z)
            for rows, near in _groups(new.xy, known.xy):
                products = known_z[near] @ np.vstack([known_z[near], z[rows]]).T
                both = np.vstack([known.xy[near], new.xy[rows]])
                distances = cdist(known.xy[near], both) / self.reach
                shared = own.of_places(products, distances)[0]
                within, across = np.hsplit(shared, [len(near)])
                root = cho_factor(within + np.diag(own.noise / known.weights[near]))
                weights = cho_solve(root, across)
                mean[rows] += left[near] @ weights
                variance[rows] -= np.sum(weights * across, axis=0)
        return self.level + self.spread * mean, self.spread**2 * variance

    @one_blas_thread()
    def among_fitted(self, new: Points, fitted: Points) -> tuple[Array, Array]:
        """The mean of `at`, with a quicker variance from the nearest units alone."""
        own, z = self.covariance, self.scaling(new.x)
        mean, variance = np.empty(len(z)), self._prior_variance(z, new.weights)
        xy, fitted_xy = new.xy / self.reach, fitted.xy / self.reach
        for rows, products, gaps in _among_regressors(z, self.z):
            distances = cdist(xy[rows], fitted_xy)
            mean[rows] = own.of_pairs(products, gaps, distances) @ self.dual
        near = nearest(KDTree(fitted.xy), new.xy, SCREENING)[1]
        for rows in blocks(len(z), SCREENING * max(SCREENING, z.shape[1])):
            at = near[rows]
            distances = among(0 * xy[rows], fitted_xy[at] - xy[rows, None])[1]
            shared = own.of_places(among(z[rows], self.z[at])[0], distances)[0]
            variance[rows] -= kriging(shared, own.noise / fitted.weights[at])[1]
        return self.level + self.spread * mean, self.spread**2 * variance

    def _mean(self, z: Array) -> Array:
        """The part that the regressors explain."""
        each = _among_regressors(z, self.z)
        shared = (self.covariance.of_regressors(*pairs)[0] for _, *pairs in each)
        return np.concatenate([part @ self.dual for part in shared])

    def _prior_variance(self, z: Array, weights: Array) -> Array:
        own = self.covariance
        return own.pattern + own.drift * np.sum(z**2, axis=1) + own.noise / weights


def _among_regressors(
    left: Array, right: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Blocks of the scaled rows `left`, with their inner products and distances."""
    # Padded so that one product gives |a|^2 - 2 a'b + |b|^2. Rounding there matters
    # only near zero, where the Matern function is flat.
    a, b = Scaling.blended(left), Scaling.blended(right)
    a = np.column_stack([a, np.sum(a**2, axis=1), np.ones(len(a))])
    b = np.vstack([-2 * b.T, np.ones(len(b)), np.sum(b**2, axis=1)])
    for rows in blocks(len(left), len(right)):
        yield rows, left[rows] @ right.T, np.sqrt(np.abs(a[rows] @ b))


def _groups(new: Array, known: Array) -> Iterator[tuple[Indices, Indices]]:
    """New points, and the known ones that inform them: all, if they are few."""
    if len(known) <= MOST_UNITS:
        for rows in np.array_split(np.arange(len(new)), -(-len(new) // MOST_UNITS)):
            yield rows, np.arange(len(known))
        return
    tree, order = KDTree(known), np.lexsort(new.T)
    order = order[KDTree(new[order]).indices]
    for rows in np.array_split(order, -(-len(order) // GROUP)):
        yield rows, np.unique(tree.query(new[rows], NEAREST)[1])
