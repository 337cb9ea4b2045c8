"""A map's geometry, checked, as polygons or as points with true distances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...exceptions import InputError, WeightsWarning, warn
from ..messages import listing

MAX_DISTORTION = 0.03
# Nearer the equator than this, degrees east and north differ by under 4%.
EQUATORIAL_BELT = 15.0


@dataclass(frozen=True)
class Space:
    """Points in a plane, on a line, or in three dimensions on a globe.

    On a globe the straight chord rises with the great-circle distance, so a k-d tree
    finds the true neighbours.
    """

    points: np.ndarray
    globe_radius: float | None = None

    def distance(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The distance within each pair of points."""
        chord = np.sqrt(sum((x[rows] - x[columns]) ** 2 for x in self.points.T))
        if self.globe_radius is None:
            return chord
        diameter = 2 * self.globe_radius
        return diameter * np.arcsin(np.minimum(chord / diameter, 1))

    def chord(self, distance: np.ndarray) -> np.ndarray:
        """The straight line that spans a distance."""
        if self.globe_radius is None:
            return distance
        diameter = 2 * self.globe_radius
        return diameter * np.sin(np.minimum(distance / diameter, np.pi / 2))


def polygons(recipe: str, units: pd.DataFrame) -> np.ndarray:
    """The valid polygon of each unit."""
    shapes = _shapes(recipe, units)
    if (flat := shapely.get_dimensions(shapes) < 2).any():
        raise InputError(
            f"{recipe!r} needs polygons, but rows {listing(units.index[flat])} hold "
            f"points or lines ({shapes[flat][0].geom_type}). Use a recipe of distance, "
            "such as 'knn:6'."
        )
    if (invalid := ~shapely.is_valid(shapes)).any():
        raise InputError(
            f"{recipe!r} needs valid polygons, but rows {listing(units.index[invalid])}"
            f" are invalid (the first: {shapely.is_valid_reason(shapes[invalid][0])}). "
            "Repair them with data.geometry = data.geometry.make_valid()."
        )
    return shapes


def space_in_metres(recipe: str, units: pd.DataFrame) -> Space:
    """The units' centroids, for a recipe that states km, m or mi."""
    shapes, crs = _shapes(recipe, units), units.crs
    if crs is None:
        raise InputError(
            f"{recipe!r} needs to know the map's units, but the map has no CRS. Set it "
            "(data.set_crs(4326) for longitude and latitude), or give a bare number in "
            "the map's own units."
        )
    if crs.is_geographic:
        return _globe(_longitude_latitude(shapes, crs, units.index), crs)
    centres = _centroids(shapes, units.index)
    metres = crs.axis_info[0].unit_conversion_factor
    if crs.is_projected and _distortion(centres, crs, metres) > MAX_DISTORTION:
        angles = _unproject(centres, crs)
        if np.isfinite(angles).all():
            return _globe(angles, crs)
    return Space(centres * metres)


def space_in_map_units(recipe: str, units: pd.DataFrame) -> Space:
    """The units' centroids, for a recipe that states a bare number."""
    shapes = _shapes(recipe, units)
    if units.crs is not None and units.crs.is_geographic:
        raise InputError(
            f"{recipe!r} has no unit, and the map is in longitude and latitude, where "
            f"a degree has no fixed length. Add km, m or mi: '{recipe.strip()}km'."
        )
    return Space(_centroids(shapes, units.index))


def space_in_any_unit(recipe: str, units: pd.DataFrame) -> Space:
    """The units' centroids, for a recipe that only ranks distances."""
    shapes = _shapes(recipe, units)
    if units.crs is not None:
        return space_in_metres(recipe, units)
    centres = _centroids(shapes, units.index)
    east, north = np.abs(centres).max(axis=0)
    lattice = np.allclose(2 * centres, np.round(2 * centres), rtol=0)
    if east <= 180 and EQUATORIAL_BELT < north <= 90 and not lattice:
        warn(
            f"The map has no CRS, so {recipe!r} treats it as flat, but its coordinates "
            "look like longitude and latitude. If they are, use data.set_crs(4326).",
            WeightsWarning,
        )
    return Space(centres)


def _shapes(recipe: str, units: pd.DataFrame) -> np.ndarray:
    if getattr(units, "active_geometry_name", None) not in units.columns:
        raise InputError(
            f"{recipe!r} needs a GeoDataFrame with a geometry column; the data has no "
            "geometry. Join it to a map, or pass the weights themselves."
        )
    shapes = units.geometry.to_numpy()
    if (absent := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"{recipe!r} needs a geometry for every unit, but it is missing or empty "
            f"in rows {listing(units.index[absent])}. Supply it, or drop those rows."
        )
    return shapes


def _centroids(shapes: np.ndarray, labels: pd.Index) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        centres = shapely.bounds(shapely.centroid(shapes))[:, :2]
    if (broken := ~np.isfinite(centres).all(axis=1)).any():
        raise InputError(
            f"Coordinates must be finite, but are not in rows {listing(labels[broken])}"
            ". Correct them, or drop those rows."
        )
    return centres


def _longitude_latitude(shapes: np.ndarray, crs: Any, labels: pd.Index) -> np.ndarray:
    """Centroids in radians."""
    radians = crs.axis_info[0].unit_conversion_factor
    turn = 2 * np.pi / radians
    centres = _centroids(shapes, labels)
    if (outside := (np.abs(centres) > (turn, turn / 4 + 1e-9)).any(axis=1)).any():
        raise InputError(
            f"The CRS ({crs.name}) says longitude and latitude, but rows "
            f"{listing(labels[outside])} lie off the globe, the first at "
            f"{tuple(centres[outside][0].tolist())}. Check that x is the longitude, or "
            "set the true CRS with data.set_crs(..., allow_override=True)."
        )
    # A shape cut by the date line has parts at both ends of the map.
    for row in np.flatnonzero(_width(shapes) > turn / 2):
        joined = shapely.transform(
            shapes[row], lambda xy: np.column_stack([xy[:, 0] % turn, xy[:, 1]])
        )
        if 0 < _width(joined) <= turn / 2:
            centres[row] = joined.centroid.coords[0]
    return centres * radians


def _width(shapes: Any) -> np.ndarray:
    bounds = shapely.bounds(shapes)
    return bounds[..., 2] - bounds[..., 0]


def _globe(angles: np.ndarray, crs: Any) -> Space:
    radius = (2 * crs.ellipsoid.semi_major_metre + crs.ellipsoid.semi_minor_metre) / 3
    east, north = angles.T
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return Space(radius * np.column_stack(axes), radius)


def _unproject(points: np.ndarray, crs: Any) -> np.ndarray:
    """Longitude and latitude in radians; infinite where the projection has none."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except ProjError:
        return np.full_like(points, np.inf)
    radians = crs.geodetic_crs.axis_info[0].unit_conversion_factor
    return np.column_stack(inverse.transform(*points.T.tolist())) * radians


def _distortion(centres: np.ndarray, crs: Any, metres: float) -> float:
    """The largest relative error of a short step at the map's four extreme points."""
    ordered = centres[np.lexsort(centres.T)]
    extremes = ordered[np.r_[ordered.argmin(axis=0), ordered.argmax(axis=0)]]
    length = 100.0
    steps = np.array([[1, 0], [0, 1], [0.6, 0.8], [0.8, -0.6]]) * length / metres
    starts = np.repeat(extremes, len(steps), axis=0)
    ends = starts + np.tile(steps, (len(extremes), 1))
    angles = _unproject(np.vstack([starts, ends]), crs)
    if not np.isfinite(angles).all():
        return np.inf
    pairs = np.arange(len(starts))
    true = _globe(angles, crs).distance(pairs, pairs + len(starts))
    return float(np.abs(true / length - 1).max())
