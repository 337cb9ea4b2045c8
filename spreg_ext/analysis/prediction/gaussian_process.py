"""The member that works from distances: a curved mean, and kriging of the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...exceptions import InputError, SpregExtWarning
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData
from ...inputs.prediction.new_map import geometry_of
from ...inputs.tables.table import Table
from ...inputs.weights.geometry import space_in_any_unit
from ...kernels.arrays import Array, Indices, Mask
from ...kernels.parallel import one_blas_thread
from ...kernels.process import quiet
from ...shrinkage.bayes.horseshoe import horseshoe_posterior
from ...shrinkage.bayes.ridge import ridge_posterior
from .covariance import Covariance
from .curves import KNOTS, ranks

MOST_UNITS = 1000  # its matrices are dense
TUNING_UNITS = 400
GROUP, NEAREST = 50, 20  # on a large new map: unknown units at a time, and neighbours
EVEN_SHARE = 0.2  # of the relevance, which all columns share alike


@dataclass(frozen=True)
class Scaling:
    """Each column's values and ranks, standardised and weighed by its relevance."""

    quantiles: Array
    means: Array
    factors: Array

    @classmethod
    def of(cls, x: Array, y: Array, seed: int) -> Self:
        k, quantiles = x.shape[1], np.quantile(x, KNOTS, axis=0)
        z = cls(quantiles, np.zeros(2 * k), np.ones(2 * k))(x)
        means, spreads = z.mean(axis=0), np.where(np.ptp(z, axis=0), z.std(axis=0), 1)
        if not np.ptp(z, axis=0).any():
            return cls(quantiles, means, 0 * spreads)
        problem = (z - means) / spreads, y, len(y) - 1, np.zeros(2 * k, bool)
        ridge, variances = ridge_posterior(*problem)
        slopes = ridge + horseshoe_posterior(*problem, variances, seed)[0]
        sizes = np.abs(slopes).reshape(2, k).sum(axis=0)
        relevance = (1 - EVEN_SHARE) * sizes / (sizes.sum() or 1) + EVEN_SHARE / k
        return cls(quantiles, means, np.tile(np.sqrt(relevance / 2), 2) / spreads)

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.quantiles[0], self.quantiles[-1])
        places = map(ranks, x.T, self.quantiles.T)
        return (np.column_stack([inside, *places]) - self.means) * self.factors


@dataclass(frozen=True)
class GaussianProcess:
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
    def fit(cls, sample: Dataset, seed: int) -> Self | None:
        """None for a map that is too large, or has no places."""
        y, x = sample.y[:, 0], sample.x[:, 0, sample.constant :]
        points = _points(sample.table, sample.rows) if len(y) <= MOST_UNITS else None
        if points is None:
            return None
        distances = cdist(points, points)
        if not (reach := float(np.median(distances))):
            return None
        level, spread = y.mean(), y.std()
        y = (y - level) / spread
        scaling = Scaling.of(x, y, seed)
        z = scaling(x)
        products, gaps, distances = z @ z.T, _gaps(z, z), distances / reach

        # By outcome, so that the order of the rows has no say.
        places = np.linspace(0, len(y) - 1, min(len(y), TUNING_UNITS)).astype(int)
        few = np.lexsort([*points.T, y])[places]
        pairs = (each[np.ix_(few, few)] for each in (products, gaps, distances))
        found = Covariance.fit(y[few], *pairs)
        total = found.of_regressors(products, gaps)[0] + found.noise * np.eye(len(y))
        total += found.of_places(products, distances)[0]
        dual = cho_solve(cho_factor(total), y)
        return cls(scaling, found, z, dual, level, spread, reach)

    @one_blas_thread()
    def predict(self, data: NewData, with_errors: bool) -> Array | None:
        """As `Member.predict`. Given the fitted rows, it is the posterior mean."""
        x, y, own = data.x[:, 0], data.y[:, 0], self.covariance
        z = self.scaling(x[:, x.shape[1] - self.scaling.quantiles.shape[1] :])
        parts = np.array_split(z, -(-len(z) // MOST_UNITS))
        mean = np.concatenate([self._mean(part) for part in parts])
        variance = own.of_places(np.sum(z**2, axis=1), np.zeros(len(z)))[0] + own.noise
        left, known = (y - self.level) / self.spread - mean, ~np.isnan(y)
        if known.any():
            if (points := _points(data.table, data.rows)) is None:
                return None
            for unknown, near in _groups(points, known):
                both = np.append(near, unknown)
                distances = cdist(points[near], points[both]) / self.reach
                shared = own.of_places(z[near] @ z[both].T, distances)[0]
                among, across = np.hsplit(shared, [len(near)])
                root = cho_factor(among + own.noise * np.eye(len(near)))
                weights = cho_solve(root, across)
                mean[unknown] += left[near] @ weights
                variance[unknown] -= np.sum(weights * across, axis=0)
        found = np.full((len(data.table.y), 2), np.nan)
        found[data.rows[:, 0]] = self.spread * np.column_stack(
            [mean, np.sqrt(variance)]
        )
        found[:, 0] += self.level
        return found

    def _mean(self, z: Array) -> Array:
        shared = self.covariance.of_regressors(z @ self.z.T, _gaps(z, self.z))[0]
        return shared @ self.dual


def _gaps(left: Array, right: Array) -> Array:
    """Distances among the regressors, each halfway between its value and its rank."""
    return cdist(*(np.add(*np.hsplit(z, 2)) / np.sqrt(2) for z in (left, right)))


def _points(table: Table, rows: Indices) -> Array | None:
    if (shapes := geometry_of(table)) is None:
        return None
    try:
        with quiet(SpregExtWarning):
            return space_in_any_unit("", shapes.iloc[rows[:, 0]].to_frame()).points
    except InputError:  # some unit has no shape
        return None


def _groups(points: Array, known: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Unknown units, and the known ones that inform them: all, if they are few."""
    unknown, near = np.flatnonzero(~known), np.flatnonzero(known)
    if len(near) <= MOST_UNITS:
        for start in range(0, len(unknown), MOST_UNITS):
            yield unknown[start : start + MOST_UNITS], near
    elif len(unknown):
        tree, unknown = KDTree(points[near]), unknown[np.lexsort(points[unknown].T)]
        unknown = unknown[KDTree(points[unknown]).indices]
        for group in np.array_split(unknown, -(-len(unknown) // GROUP)):
            yield group, near[np.unique(tree.query(points[group], NEAREST)[1])]
