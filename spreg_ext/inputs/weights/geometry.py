"""A map's geometry, checked, as polygons or as points with true distances."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...exceptions import InputError, WeightsWarning, advice, option, warn
from ..messages import listing

METRES = {"km": 1000.0, "m": 1.0, "mi": 1609.344}
_LENGTH = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(km|mi|m)?")
MAX_DISTORTION = 0.03  # UTM and state planes err by 0.1%, continental Albers by 1 to 3%
# Nearer the equator than this, degrees east and north differ by under 4%.
EQUATORIAL_BELT = 15.0
HALF_A_CONTINENT = 5e6  # metres; only a wider span can cross a projection's edge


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
    """The polygon of each unit, or a repaired copy of one that is invalid."""
    shapes = _shapes(recipe, units)
    if (flat := shapely.get_dimensions(shapes) < 2).any():
        raise InputError(
            f"{recipe!r} needs polygons, but rows {listing(units.index[flat])} hold "
            f"points or lines ({shapes[flat][0].geom_type}). Use a recipe of distance, "
            "such as 'knn:6'."
        )
    if not (invalid := ~shapely.is_valid(shapes)).any():
        return shapes
    xy, owners = shapely.get_coordinates(shapes[invalid], return_index=True)
    _require_finite(xy, units.index[invalid][owners])
    warn(
        f"Rows {listing(units.index[invalid])} hold invalid polygons (the first: "
        f"{shapely.is_valid_reason(shapes[invalid][0])}). {recipe!r} found their "
        "neighbours from repaired copies; your geometry is unchanged.",
        WeightsWarning,
    )
    shapes = shapes.copy()
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    return shapes


def is_length(text: str) -> bool:
    """Whether a text is a positive distance, such as "100km" or "2.5"."""
    match = _LENGTH.fullmatch(text.strip().lower())
    return match is not None and 0 < float(match[1]) < np.inf


def length(recipe: str, text: str, units: pd.DataFrame) -> tuple[Space, float]:
    """The units' centroids, and a distance such as "100km" in the same measure."""
    value, in_metres = read_length(recipe, text, units)
    if in_metres:
        return space_in_metres(recipe, units), value
    return Space(_centroids(_shapes(recipe, units), units.index)), value


def read_length(recipe: str, text: str, units: pd.DataFrame) -> tuple[float, bool]:
    """A distance, and whether it is in metres rather than in the map's own units."""
    match = _LENGTH.fullmatch(text.strip().lower())
    if match is None or not is_length(text):
        raise InputError(
            "Expected a positive distance in km, m, mi or the map's units, such as "
            f"'100km'; got {text!r}."
        )
    _shapes(recipe, units)
    if match[2] is not None and units.crs is None:
        raise InputError(
            f"{recipe!r} needs to know the map's units, but the map has no CRS. Set it "
            f"({_set_crs()} for longitude and latitude), or give a bare number in "
            "the map's own units."
        )
    if match[2] is None and units.crs is not None and units.crs.is_geographic:
        mended = f"{text.strip()}km".join(recipe.strip().rsplit(text.strip(), 1))
        raise InputError(
            f"{recipe!r} has no unit, and the map is in longitude and latitude, where "
            f"a degree has no fixed length. Add km, m or mi: {mended!r}."
        )
    return float(match[1]) * METRES.get(match[2], 1.0), match[2] is not None


def metres_per_unit(shapes: np.ndarray, crs: Any) -> np.ndarray:
    """Along x and y. For longitude and latitude it holds at the median latitude."""
    factor = crs.axis_info[0].unit_conversion_factor
    if not crs.is_geographic:
        return np.full(2, factor)
    latitude = np.median(shapely.bounds(shapes)[:, 1::2]) * factor
    return factor * crs.ellipsoid.semi_major_metre * np.array([np.cos(latitude), 1])


def space_in_metres(recipe: str, units: pd.DataFrame) -> Space:
    """The centroids of units that have a CRS."""
    shapes, crs = _shapes(recipe, units), units.crs
    if crs.is_geographic:
        return _globe(_longitude_latitude(shapes, crs, units.index), crs)
    centres = _centroids(shapes, units.index)
    metres = crs.axis_info[0].unit_conversion_factor
    if crs.is_projected:
        cut = _cut_centroids(shapes, crs, metres)
        distorted = _distortion(centres, crs, metres) > MAX_DISTORTION
        if cut or distorted or _spans_the_edge(centres, crs, metres):
            angles = _unproject(centres, crs)
            for row, centre in cut.items():
                angles[row] = centre
            if np.isfinite(angles).all():
                return _globe(angles, crs)
    return Space(centres * metres)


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
            f"look like longitude and latitude. If they are, use {_set_crs()}.",
            WeightsWarning,
        )
    return Space(centres)


def _set_crs() -> str:
    return advice("data.set_crs(4326)", "--crs EPSG:4326")


def _shapes(recipe: str, units: pd.DataFrame) -> np.ndarray:
    if getattr(units, "active_geometry_name", None) not in units.columns:
        raise InputError(
            f"{recipe!r} needs a GeoDataFrame with a geometry column; the data has no "
            "geometry. Join it to a map, or "
            + advice("pass the weights themselves.", "give a weights file.")
        )
    shapes = units.geometry.to_numpy()
    if (absent := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"{recipe!r} needs a geometry for every unit, but it is missing or empty "
            f"in rows {listing(units.index[absent])}. Supply it, or "
            + advice("drop those rows.", f"pass {option('missing', 'drop')}.")
        )
    return shapes


def _centroids(shapes: np.ndarray, labels: pd.Index) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        centres = shapely.bounds(shapely.centroid(shapes))[:, :2]
    _require_finite(centres, labels)
    return centres


def _require_finite(points: np.ndarray, labels: pd.Index) -> None:
    if (broken := ~np.isfinite(points).all(axis=1)).any():
        raise InputError(
            "Coordinates must be finite, but are not in rows "
            f"{listing(labels[broken].unique())}. Correct them, or drop those rows."
        )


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
            "set the true CRS "
            + advice("with data.set_crs(..., allow_override=True).", "in a GIS.")
        )
    for row in np.flatnonzero(_width(shapes) > turn / 2):
        centres[row] = _joined_centroid(shapes[row], turn) or centres[row]
    return centres * radians


def _joined_centroid(shape: Any, turn: float) -> tuple[float, float] | None:
    """The centroid of a shape that the date line cuts in two, once it is rejoined."""
    joined = shapely.transform(
        shape, lambda xy: np.column_stack([xy[:, 0] % turn, xy[:, 1]])
    )
    return joined.centroid.coords[0] if 0 < _width(joined) <= turn / 2 else None


def _cut_centroids(shapes: np.ndarray, crs: Any, metres: float) -> dict[int, Any]:
    """In radians, by row, for the shapes with parts at both edges of a projection."""
    found = {}
    for row in np.flatnonzero(_width(shapes) * metres > HALF_A_CONTINENT):
        xy = shapely.get_coordinates(shapes[row])
        if not _spans_the_edge(xy, crs, metres):
            continue
        angles = _unproject(xy, crs)
        if np.isfinite(angles).all():
            # The edge need not be the date line: turn the globe until it is.
            shift = np.array([np.pi - angles[xy[:, 0].argmax(), 0], 0])
            turned = shapely.set_coordinates(shapes[row], angles + shift)
            if centre := _joined_centroid(turned, 2 * np.pi):
                found[int(row)] = centre - shift
    return found


def _spans_the_edge(points: np.ndarray, crs: Any, metres: float) -> bool:
    """Whether the way between the outermost points is shorter round the back."""
    ends = points[[points[:, 0].argmin(), points[:, 0].argmax()]]
    flat = np.hypot(*(ends[1] - ends[0])) * metres
    if (
        flat < HALF_A_CONTINENT
        or not np.isfinite(angles := _unproject(ends, crs)).all()
    ):
        return False
    return bool(flat > 1.25 * _globe(angles, crs).distance(*np.array([[0], [1]]))[0])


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
