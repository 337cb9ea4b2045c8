"""Coordinates in which a map can be drawn whole, and without much distortion."""

from typing import Any

import numpy as np

from ....exceptions import InputError

WORLD = 200.0  # degrees of longitude beyond which a map is taken for the world
WIDE_GAP = 60.0  # degrees that unwrapping must save
MOST_DISTORTION = 1.1  # the largest scale over the least, up to which one bar serves


def projected(geometry: Any, projection: Any = None) -> Any:
    """A GeoSeries in the coordinates to draw it in.

    None keeps the map's own, so that other layers can be drawn over it, unless the
    date line splits it. "auto" puts longitudes and latitudes, and Mercator, in an
    equal-area projection about the map's centre. Anything else is a CRS.
    """
    crs, automatic = geometry.crs, isinstance(projection, str) and projection == "auto"
    if projection is not None and not automatic:
        return _in_crs(geometry, projection)
    if crs is None:
        west, south, east, north = geometry.total_bounds
        degrees = -180 <= west < -170 < 170 < east <= 180 and -90 <= south < north <= 90
        return _unwrapped(geometry) if degrees else geometry
    if crs.is_geographic and not automatic:
        return _unwrapped(geometry)
    distorted = automatic and (crs.is_geographic or _is_cylindrical(crs))
    if not (distorted or (crs.is_projected and _has_gap(geometry))):
        return geometry
    degrees = geometry if crs.is_geographic else geometry.to_crs(crs.geodetic_crs)
    whole = _unwrapped(degrees)
    west, south, east, north = whole.total_bounds
    on_earth = abs(west) + abs(east) <= 720 and -90.01 <= south <= north <= 90.01
    if not on_earth or (whole is degrees and not distorted):
        return geometry
    return _equal_area(whole, (west, south, east, north))


def metres_per_unit(shapes: Any, stretch: float) -> float | None:
    """The metres on the ground in a unit of x, if that holds all over the map.

    A unit of y is drawn `stretch` times as long as one of x.
    """
    from pyproj import Transformer

    crs, (west, south, east, north) = shapes.crs, shapes.total_bounds
    if crs is None or crs.geodetic_crs is None or east == west:
        return None
    x, y = np.meshgrid(np.linspace(west, east, 3), np.linspace(south, north, 3))
    step = (east - west) / 1000
    degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    scales = np.array(
        [
            crs.get_geod().inv(*degrees(x, y), *degrees(x + dx, y + dy))[2] / step
            for dx, dy in ((step, 0), (0, step / stretch))
        ]
    )
    is_even = 0 < scales.max() <= MOST_DISTORTION * scales.min() < np.inf
    return float(scales[0, 1, 1]) if is_even else None


def _in_crs(geometry: Any, projection: Any) -> Any:
    from pyproj.exceptions import ProjError

    try:
        return geometry.to_crs(projection)
    except (ProjError, ValueError) as error:
        raise InputError(
            f"Cannot draw the map with projection={projection!r}. It must be None, "
            "'auto' or a CRS such as 'EPSG:5070', and the data must have a CRS."
        ) from error


def _has_gap(geometry: Any) -> bool:
    """Whether half of the map's width is empty, as when its edge cuts it in two."""
    x = _abscissas(geometry)
    return len(x) > 1 and np.diff(x).max() > np.ptp(x) / 2


def _abscissas(geometry: Any) -> Any:
    import shapely

    return np.unique(shapely.get_coordinates(geometry.array)[:, 0])


def _is_cylindrical(crs: Any) -> bool:
    """Whether the projection stretches high latitudes, as Mercator does."""
    method = getattr(crs.coordinate_operation, "method_name", "")
    regional = "Transverse" in method or "Oblique" in method
    return not regional and ("Mercator" in method or "Cylindrical" in method)


def _unwrapped(geometry: Any) -> Any:
    """Longitudes that run on past the date line, where that makes the map narrower."""
    import shapely

    longitudes = _abscissas(geometry)
    gaps = np.diff(longitudes)
    if not len(gaps) or not -1e-6 <= 360 - np.ptp(longitudes) < gaps.max() - WIDE_GAP:
        return geometry
    cut = longitudes[gaps.argmax()]
    # Move the smaller part, so that most of the map keeps its coordinates.
    shift = -360 * (gaps.argmax() > len(gaps) / 2)

    def move(points: Any) -> Any:
        return points + np.outer(360 * (points[:, 0] <= cut) + shift, (1, 0))

    moved = shapely.transform(np.asarray(geometry.array), move)
    return type(geometry)(moved, index=geometry.index, crs=geometry.crs)


def _equal_area(geometry: Any, bounds: tuple[float, float, float, float]) -> Any:
    west, south, east, north = bounds
    longitude, latitude = (west + east) / 2, (south + north) / 2
    if east - west <= WORLD:
        method = f"laea +lat_0={latitude:.4f}"
    elif south > 30 or north < -30:
        method = f"laea +lat_0={90 * np.sign(latitude):.0f}"
    else:
        method = "eqearth"
    # On a sphere no datum changes, so no grid is looked for.
    on_sphere = geometry.set_crs("+proj=longlat +R=6371000 +over", allow_override=True)
    return on_sphere.to_crs(f"+proj={method} +lon_0={longitude:.4f} +R=6371000 +over")
