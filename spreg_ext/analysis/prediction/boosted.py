"""The boosted member: a curved trend, kriging of its residuals, and trees on the rest.

The trees see a unit's regressors, its place, and the outcomes of the nearest known
units, never its own. The constants were chosen on the scoreboard's design maps, where
every nearby setting that was tried came within 1% of their error.
"""

import threading
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...kernels.arrays import Array, Indices
from ...kernels.parallel import one_blas_thread
from ...shrinkage.bayes.ridge import ridge_posterior
from .curves import hinges, is_graded
from .nearby import PointModel, Points, Scaling, among, blocks, kriging, nearest

NEAREST, KRIGED = 25, 16  # neighbours that the trees see, and those that are kriged
# Kriging's covariance is exp(-distance / reach - UNLIKE * gap) + SLOPES z'z + NOISE,
# with `gap` the distance among the regressors z. So comparable neighbours count most.
UNLIKE, SLOPES, NOISE = 0.15, 0.05, 0.6
REACH, REACH_NEIGHBOUR = 4.0, 8  # so many median distances to that neighbour
LAMBDA = 0.8  # filters the trend's regression, as in an error model
ANGLES = np.arange(4) * np.pi / 4  # trees cut along axes, so the map is given turned
GROWTH = {
    "max_iter": 200,
    "learning_rate": 0.025,
    "max_leaf_nodes": 31,  # `Trees` has a bit for each leaf
    "min_samples_leaf": 10,
    "max_features": 0.2,
    "l2_regularization": 20.0,
    "max_bins": 127,
    "early_stopping": False,
}
DIGITS = 6  # of standardised values; rounding error must not choose between two splits
ALL_LEAVES = np.uint32(2**32 - 1)

# scikit-learn saves and restores the warning filters, which is not safe in threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Trees:
    """A sum of regression trees, evaluated as by QuickScorer (Lucchese et al. 2015).

    Leaves are numbered from the left, and `values` has a row of them for each tree. A
    split has its `tree`, `feature` and `threshold`. A value above the threshold rules
    out the leaves whose bits are 0 in the split's `mask`. A row's leaf is the first
    that is left, so no tree is walked.
    """

    tree: Indices
    feature: Indices
    threshold: Array
    mask: np.ndarray
    values: Array

    @classmethod
    def grow(cls, x: Array, y: Array, weights: Array, seed: int) -> Self:
        """Least-squares boosting, by scikit-learn."""
        from sklearn.ensemble import HistGradientBoostingRegressor
        from threadpoolctl import threadpool_limits

        random = np.random.RandomState(np.random.MT19937(seed))
        model = HistGradientBoostingRegressor(**GROWTH, random_state=random)
        # Its threads gain little on so few rows, and stall when the cores are busy.
        with _one_at_a_time, threadpool_limits(1, "openmp"):
            return cls.of(model.fit(x, y, weights if np.ptp(weights) else None))

    @classmethod
    def of(cls, model: Any) -> Self:
        """Copy a fitted model's trees. scikit-learn has no public way to them."""
        splits, values = [], np.zeros((len(model._predictors), 32))
        for tree, (predictor,) in enumerate(model._predictors):
            # The nodes lie depth first, so a split's left leaves are those that come
            # after it and before its right child.
            is_leaf = predictor.nodes["is_leaf"].astype(bool)
            own, before = predictor.nodes[~is_leaf], np.cumsum(is_leaf) - is_leaf
            values[tree, : is_leaf.sum()] = predictor.nodes["value"][is_leaf]
            left = 2 ** before[own["right"]] - 2 ** before[~is_leaf]
            number, mask = np.full(len(own), tree), ~left.astype(np.uint32)
            splits.append((number, own["feature_idx"], own["num_threshold"], mask))
        values[0] += np.ravel(model._baseline_prediction)
        trees, features, thresholds, masks = map(np.hstack, zip(*splits, strict=True))
        return cls(trees, features, thresholds, masks, values)

    def __call__(self, x: Array) -> Array:
        count, tables = len(self.values), []
        for feature in np.unique(self.feature):
            own = self.feature == feature
            edges, step = np.unique(self.threshold[own], return_inverse=True)
            table = np.full((len(edges) + 1, count), ALL_LEAVES)
            np.bitwise_and.at(table, (step + 1, self.tree[own]), self.mask[own])
            passed = np.searchsorted(edges, x[:, feature])
            tables.append((np.bitwise_and.accumulate(table), passed))
        found, starts = np.empty(len(x)), 32 * np.arange(count) - 1
        for rows in blocks(len(x), count):
            left = np.full((len(found[rows]), count), ALL_LEAVES)
            for table, passed in tables:
                left &= table[passed[rows]]
            leaves = np.bitwise_count(left ^ (left - 1))  # the lowest bit, from 1
            found[rows] = self.values.take(starts + leaves).sum(axis=1)
        return found


@dataclass(frozen=True)
class Boosted(PointModel):
    """All but `level` and `spread` refer to the standardised outcome.

    `axes` turn points, less `centre`, into the trees' coordinates. `variances` are
    those of a prediction with no known unit near, and with a typical fitted unit's
    neighbours, whose kriging leaves the share `unexplained`.
    """

    scaling: Scaling
    level: float
    spread: float
    reach: float
    centre: Array
    axes: Array
    slopes: Array
    constant: float = 0.0
    variances: tuple[float, float] = (1.0, 1.0)
    unexplained: float = 0.0
    trees: Trees | None = None

    @classmethod
    @one_blas_thread()
    def fit(cls, known: Points, seed: int) -> Self:
        known = known.take(known.order())
        n, weights, centre = len(known.y), known.weights, known.xy.mean(axis=0)
        level, spread = float(known.y.mean()), float(known.y.std())
        y = (known.y - level) / spread
        scaling = Scaling.of(known.x, y, seed)
        lengths, near = nearest(KDTree(known.xy), known.xy, NEAREST, np.arange(n))
        lengths = lengths[:, :REACH_NEIGHBOUR][:, -1]
        spacing = np.median(lengths) or lengths.mean() or known.xy.std(axis=0).max()
        reach = REACH * float(spacing)

        terms = _terms(scaling, scaling(known.x))
        slopes = _filtered_ridge(terms, y, near, weights, len(scaling.factors))
        left = y - terms @ slopes
        constant = float(np.average(left, weights=weights))
        axes = _axes(known.xy - centre) / reach
        model = cls(scaling, level, spread, reach, centre, axes, slopes, constant)

        base, unexplained, features = model._krige(known, known, np.arange(n))
        rest = (y - base).round(DIGITS)
        alone, typical = (np.mean(weights * e**2) for e in (left - constant, y - base))
        return replace(
            model,
            variances=(float(max(alone, typical)), float(typical)),
            unexplained=float(unexplained.mean()),
            trees=Trees.grow(features, rest, weights.round(DIGITS), seed),
        )

    @one_blas_thread()
    def at(self, new: Points, known: Points | None) -> tuple[Array, Array]:
        """As `PointModel.at`. With no known unit, it is the trend."""
        alone, typical = self.variances
        if known is None:
            mean, share = self._trend(self.scaling(new.x)), np.ones(len(new.x))
        else:
            assert self.trees is not None
            base, unexplained, features = self._krige(new, known.take(known.order()))
            mean = base + self.trees(features)
            share = (unexplained - self.unexplained) / (1 - self.unexplained or 1)
        variance = typical / new.weights + (alone - typical) * np.maximum(share, 0)
        return self.level + self.spread * mean, self.spread**2 * variance

    def _trend(self, z: Array) -> Array:
        return self.constant + _terms(self.scaling, z) @ self.slopes

    def _krige(
        self, new: Points, known: Points, own: Indices | None = None
    ) -> tuple[Array, Array, Array]:
        """The kriged predictions, the share of variance left, and the trees' features.

        `own` has the position among the known units that each new one must not use.
        """
        z, known_z = self.scaling(new.x), self.scaling(known.x)
        trend, known_trend = self._trend(z), self._trend(known_z)
        z, known_z = self.scaling.blended(z), self.scaling.blended(known_z)
        y = (known.y - self.level) / self.spread
        residuals = y - known_trend
        near = nearest(KDTree(known.xy), new.xy, NEAREST, own)[1]
        kriged, unexplained = np.empty((2, len(z)))
        for rows in blocks(len(z), KRIGED * max(KRIGED, z.shape[1])):
            at = near[rows, :KRIGED]
            products, gaps = among(z[rows], known_z[at])
            distances = among(0 * new.xy[rows], known.xy[at] - new.xy[rows, None])[1]
            decay = distances / self.reach + UNLIKE * gaps
            covariance = np.exp(-decay) + SLOPES * products
            weights, explained = kriging(covariance, NOISE / known.weights[at])
            kriged[rows] = np.sum(weights * residuals[at], axis=1)
            unexplained[rows] = 1 - explained / covariance[:, 0, 0]

        def lag(values: Array, count: int) -> Array:
            return _lag(values, near, count)

        base, lag_trend = trend + kriged, lag(known_trend, 10)
        features = [z, z - lag(known_z, 10), (new.xy - self.centre) @ self.axes]
        features += [trend, kriged, base, lag_trend, trend - lag_trend]
        features += [lag(residuals, count) - kriged for count in (3, 8, NEAREST)]
        features += [lag(y, count) - base for count in (5, NEAREST)]
        return base, unexplained, np.column_stack(features).round(DIGITS)


def _terms(scaling: Scaling, z: Array) -> Array:
    """The trend's columns: values, ranks, and hinges of the ranks."""
    graded = is_graded(scaling.quantiles)
    sizes = np.hsplit(scaling.factors, 2)[1][graded]
    places = np.hsplit(z, 2)[1][:, graded] / sizes
    return np.hstack([z, hinges(places) * np.tile(sizes, 3)])


def _lag(values: Array, near: Indices, count: int) -> Array:
    """The mean of the nearest `count` units' values."""
    columns = near.T[:count]
    return sum((values[at] for at in columns[1:]), values[columns[0]]) / len(columns)


def _filtered_ridge(
    terms: Array, y: Array, near: Indices, weights: Array, main: int
) -> Array:
    """The trend's slopes. The terms after the `main` ones have their own prior."""
    rows = np.column_stack([terms, y])
    rows -= LAMBDA * (_lag(rows, near, 8) + _lag(rows, near, NEAREST)) / 2
    rows = (rows - np.average(rows, 0, weights)) * np.sqrt(weights)[:, None]
    if not rows[:, :-1].any():
        return np.zeros(terms.shape[1])
    is_hinge = np.arange(terms.shape[1]) >= main
    return ridge_posterior(rows[:, :-1], rows[:, -1], len(y) - 1, is_hinge)[0]


def _axes(centred: Array) -> Array:
    """A direction along the map for each of the `ANGLES`."""
    plane = np.eye(2)
    if centred.shape[1] == 3:  # on a globe
        plane = np.linalg.eigh(centred.T @ centred)[1][:, 1:]
    return plane @ np.array([np.cos(ANGLES), np.sin(ANGLES)])
