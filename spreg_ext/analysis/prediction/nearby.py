"""What the members that work from distances share: units as points, scaled."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...exceptions import InputError
from ...inputs.dataset import Dataset
from ...inputs.prediction.new_data import NewData
from ...inputs.prediction.new_map import geometry_of
from ...inputs.prediction.new_units import FittedMap, NewUnits
from ...inputs.tables.table import Table
from ...kernels.arrays import Array, Indices
from ...shrinkage.bayes.horseshoe import horseshoe_posterior
from ...shrinkage.bayes.ridge import ridge_posterior
from .curves import KNOTS, column_ranks

EVEN_SHARE = 0.2  # of the relevance, which all columns share alike
BLOCK = 2**16  # numbers in a working array, which then stays in the processor's cache


@dataclass(frozen=True)
class Points:
    """A line for each unit. x has no constant, and a typical fitted weight is 1."""

    x: Array
    y: Array
    xy: Array
    weights: Array

    @classmethod
    def of(
        cls, data: Dataset, rows: Dataset | NewData, xy: Array | None = None
    ) -> Self:
        """The fitted `data`, or new rows. Without geometry, xy has no columns."""
        at = rows.rows.ravel()
        x = rows.x.reshape(len(at), -1)[:, data.constant :]
        weights = np.ones(len(at))
        if rows.table.weights is not None:
            weights = np.nan_to_num(rows.table.weights[at] / data.typical_weight, nan=1)
        xy = places(data, rows.table, at) if xy is None else xy
        return cls(x, rows.y.ravel(), xy, weights)

    @classmethod
    def of_units(cls, data: Dataset, units: NewUnits) -> Self:
        x, y = units.x[:, data.constant :], np.full(len(units.x), np.nan)
        return cls(x, y, units.points, units.weights / data.typical_weight)

    def take(self, rows: Any) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def order(self) -> Indices:
        """One that depends on the units alone, and breaks ties at random."""
        ranked = np.lexsort([*self.x.T, *self.xy.T, self.y])
        return np.random.default_rng(0).permutation(ranked)


class PointModel(ABC):
    """A solution that predicts each unit from its regressors and the known units."""

    @abstractmethod
    def at(self, new: Points, known: Points | None) -> tuple[Array, Array]:
        """The new units' predictions, and the variances of their errors."""

    def among_fitted(self, new: Points, fitted: Points) -> tuple[Array, Array]:
        """`at`, for very many new units, and with the units that were fitted."""
        return self.at(new, fitted)

    def predict(
        self, data: Dataset, new: NewData, with_std_err: bool = True
    ) -> tuple[Array, Array]:
        """As `Solution.predict`. If some outcomes are known, the rows need geometry."""
        units = Points.of(data, new)
        unknown = np.isnan(units.y)
        mean, error = new.table.y.copy(), 0 * new.table.y
        if unknown.any():
            known = None if unknown.all() else units.take(~unknown)
            rows = new.rows[unknown, 0]
            mean[rows], variance = self.at(units.take(unknown), known)
            error[rows] = np.sqrt(variance)
        return mean, error

    def predict_at(self, data: Dataset, units: NewUnits) -> tuple[Array, Array]:
        """As `Solution.predict_at`."""
        fitted = Points.of(data, data, units.fitted_points)
        mean, variance = self.among_fitted(Points.of_units(data, units), fitted)
        return mean, np.sqrt(variance)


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
        z = np.hstack([inside, column_ranks(x, self.quantiles)])
        return (z - self.means) * self.factors

    @staticmethod
    def blended(z: Array) -> Array:
        """Each regressor halfway between its value and its rank."""
        return np.add(*np.hsplit(z, 2)) / np.sqrt(2)


def places(data: Dataset, table: Table, rows: Any = slice(None)) -> Array:
    """Those rows' points in the fitted map's space; no columns if any has none."""
    none = np.zeros((len(table.y[rows]), 0))
    if (shapes := geometry_of(table)) is None:
        return none
    try:
        fitted = FittedMap(data)
    except InputError:  # some fitted unit has no shape
        return none
    shapes = shapes.iloc[rows]
    points = fitted.locate(shapes if shapes.crs else shapes.set_crs(fitted.crs))
    return points if np.isfinite(points).all() else none


def nearest(
    tree: KDTree, xy: Array, count: int, own: Indices | None = None
) -> tuple[Array, Indices]:
    """The distances to at most `count` points of the tree, and their positions.

    `own` has the position that each line of xy must pass over.
    """
    count = min(count + (own is not None), tree.n)
    lengths, near = tree.query(xy, np.arange(1, count + 1))
    if own is None:
        return lengths, near
    is_own = near == own[:, None]
    is_own[~is_own.any(axis=1), -1] = True  # it shares its place with very many
    shape = len(xy), count - 1
    return lengths[~is_own].reshape(shape), near[~is_own].reshape(shape)


def among(first: Array, others: Array) -> tuple[Array, Array]:
    """The inner products and the distances within groups of vectors.

    Each group has a line of `first` (groups, axes), and then of `others`.
    """
    group = np.concatenate([first[:, None], others], axis=1)
    products = group @ group.mT
    squares = np.einsum("ijj->ij", products)
    gaps = squares[:, :, None] + squares[:, None] - 2 * products
    return products, np.sqrt(np.abs(gaps))


def kriging(covariances: Array, noise: Array) -> tuple[Array, Array]:
    """Each group's weights to predict its first point, and the variance they explain.

    `covariances` is (groups, points, points), and `noise` that of the other points.
    """
    among = covariances[:, 1:, 1:] + noise[:, None] * np.eye(noise.shape[1])
    weights = np.asarray(np.linalg.solve(among, covariances[:, 1:, :1])[..., 0], float)
    return weights, np.sum(weights * covariances[:, 1:, 0], axis=1)


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, for work that takes `width` numbers a row."""
    step = max(BLOCK // width, 1)
    return (slice(start, start + step) for start in range(0, count, step))
