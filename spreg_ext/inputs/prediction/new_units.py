"""New units among the fitted ones: where they lie, and who their neighbours are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import DataWarning, InputError, Note, advice, warn
from ...kernels.arrays import Array, Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.process import quiet
from ..dataset import Dataset
from .new_map import geometry_of

SAMPLED = 2000  # fitted units that show how weight falls with a neighbour's rank
MOST_LINKS = 200  # per new unit, which bounds the memory of a batch
LOCAL = 0.5  # weights that give less than this share to near units are not geographic


class FittedMap:
    """The fitted units as points, in a space where distances are true."""

    def __init__(self, data: Dataset) -> None:
        from scipy.spatial import KDTree

        from ..weights import geometry

        if (shapes := geometry_of(data.table)) is None:
            raise InputError(
                "New units are placed among the fitted ones, so the fit needs their "
                "geometry. Fit on a map"
                + advice(", or pass the weights of all the units to predict().", ".")
            )
        self.data, self.crs = data, shapes.crs
        places = shapes.iloc[data.rows[:, 0]].to_frame("geometry")
        with quiet():  # the fit has said what there is to say of its map
            space = geometry.space_in_any_unit("predict_at", places)
        self.points, self._is_globe = space.points, space.globe_radius is not None
        self.tree = KDTree(self.points)
        self._profiles: dict[SpatialMatrix, Array] = {}

    def require_comparable(self, shapes: Any) -> None:
        """Check that a layer's coordinates can be set beside the fitted ones."""
        if self.crs is not None and shapes.crs is None:
            how = advice("layer.set_crs(...)", "--crs")
            raise InputError(
                f"The fitted map is in {self.crs.name}, but the new layer has no CRS, "
                f"so its place is unknown. Set it with {how}."
            )
        if self.crs is None and shapes.crs is not None:
            warn(
                "The fitted map has no CRS, so the new layer's coordinates are taken "
                f"to be in the same one, {shapes.crs.name}.",
                DataWarning,
            )

    def locate(self, shapes: Any) -> Array:
        """The points of a GeoSeries' centroids; NaN where a shape has none."""
        import shapely

        from ..weights import geometry

        if self.crs is not None:
            shapes = shapes.to_crs(
                self.crs.geodetic_crs if self._is_globe else self.crs
            )
        with np.errstate(invalid="ignore"):
            centres = shapely.bounds(shapely.centroid(shapes.to_numpy()))[:, :2]
        placed = np.isfinite(centres).all(axis=1)
        points = np.full((len(shapes), self.points.shape[1]), np.nan)
        if self._is_globe and placed.any():
            places = shapes[placed].to_frame("geometry")
            points[placed] = geometry.space_in_metres("predict_at", places).points
        elif not self._is_globe:
            metres = self.crs.axis_info[0].unit_conversion_factor if self.crs else 1
            points[placed] = metres * centres[placed]
        return points

    @cached_property
    def gaps(self) -> Array:
        """Each fitted place's distance to the nearest other."""
        from scipy.spatial import KDTree

        places = np.unique(self.points, axis=0)
        return KDTree(places).query(places, [2])[0][:, 0]

    def nearest(self, points: Array, count: int) -> Indices:
        """The nearest fitted units of each point, the nearest first."""
        order = self._by_place
        return order[self._sorted_tree.query(points, range(1, count + 1))[1]]

    def profile(self, name: str) -> Array:
        """The mean weight that a unit gives its first, second... nearest neighbour.

        It is scaled to the mean row sum. On k nearest neighbours it is k times 1 / k.
        """
        matrix = self.data.matrices[name]
        if matrix not in self._profiles:
            self._profiles[matrix] = self._profile(name, matrix)
        return self._profiles[matrix]

    def _profile(self, name: str, matrix: SpatialMatrix) -> Array:
        degrees = np.diff(matrix.csr.indptr)
        linked = self._by_place[degrees[self._by_place] > 0]
        if not len(linked):
            return np.zeros(1)
        some = linked[:: -(-len(linked) // SAMPLED)]
        count = min(int(degrees[some].max()), MOST_LINKS, matrix.n - 1)
        near = self.nearest(self.points[some], count + 1)
        # A unit is its own nearest, unless it shares its place with others.
        others = np.argsort(near == some[:, None], axis=1, kind="stable")[:, :count]
        near = np.take_along_axis(near, others, axis=1)
        weights = matrix.csr[np.repeat(some, count), near.ravel()].reshape(near.shape)
        profile, total = weights.mean(axis=0), matrix.row_sums[some].mean()
        if profile.sum() < LOCAL * total and count < MOST_LINKS:
            warn(
                f"The weights {name!r} mostly link units that are not near each other, "
                "but a new unit can only be linked to its nearest fitted ones."
                + advice(" For its true links, pass all the units to predict()."),
                DataWarning,
            )
        return total * profile / profile.sum() if profile.sum() else 0 * profile

    @cached_property
    def _by_place(self) -> Indices:
        """An order of the units that owes nothing to that of the rows."""
        return np.lexsort([self.data.y[:, 0], *self.points.T])

    @cached_property
    def _sorted_tree(self) -> Any:
        """A tree in that order, so that ties in distance are broken alike."""
        return type(self.tree)(self.points[self._by_place])


@dataclass(frozen=True)
class NewUnits:
    """A batch of complete new rows. None is the neighbour of another.

    `x` (m, k) has the fit's columns, the constant included, and `frame` the user's
    rows. `weights` are their observation weights, or ones.
    """

    x: Array
    points: Array
    weights: Array
    frame: pd.DataFrame
    fitted: FittedMap

    @property
    def fitted_points(self) -> Array:
        return self.fitted.points

    @cached_property
    def links(self) -> Mapping[str, sparse.csr_array]:
        """For each matrix of the fit, (m, n) weights on the nearest fitted units."""
        return _Links(self)


class _Links(dict[str, sparse.csr_array]):
    """Each matrix's links are made when they are first asked for."""

    def __init__(self, units: NewUnits) -> None:
        self._points, self._fitted = units.points, units.fitted

    def __missing__(self, name: str) -> sparse.csr_array:
        profile, rows = self._fitted.profile(name), len(self._points)
        near = self._fitted.nearest(self._points, len(profile))
        parts = np.tile(profile, rows), near.ravel(), len(profile) * np.arange(rows + 1)
        self[name] = sparse.csr_array(parts, (rows, len(self._fitted.points)))
        return self[name]


def warn_if_among_fitted(data: Dataset, shapes: Any) -> None:
    """Say that a new map ignores the fitted units between which it lies."""
    own = geometry_of(data.table)
    if shapes is None or own is None or (own.crs is None) != (shapes.crs is None):
        return
    if (own.isna() | own.is_empty).any():
        return
    if np.array_equal(shapes.array.bounds, own.array.bounds):
        return
    fitted = FittedMap(data)
    points = fitted.locate(shapes)
    distances = fitted.tree.query(points[np.isfinite(points).all(axis=1)])[0]
    usual = np.median(fitted.gaps)
    same = distances <= 1e-6 * usual
    if same.sum() >= min(len(distances), len(fitted.points)) / 2:
        return  # these are the fitted units, or hold them
    if np.median(distances[~same]) <= 2 * usual:
        text = (
            "These units lie among the fitted ones, but predict() takes them for a map "
            "of their own, and ignores the fitted outcomes around them. Use "
            "predict_at(layer), which does not."
        )
        warn(Note("among_fitted", text), DataWarning)
