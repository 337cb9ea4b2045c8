"""Find the geometry in a table: two columns of coordinates, or one of WKT or WKB."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....exceptions import InputError
from ...messages import listing
from ..names import folded, resolve_column, unused_name
from ..tabular.cells import is_number

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_WKT = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_LONGITUDE = ("longitude", "lon", "long", "lng", "decimallongitude", "intptlong")
_LATITUDE = ("latitude", "lat", "decimallatitude", "intptlat")
_EAST = ("x", "easting", "xcoord", "coordx", "pointx", "xcoordinate")
_NORTH = ("y", "northing", "ycoord", "coordy", "pointy", "ycoordinate")


class NoLocationError(InputError):
    """A table has no columns with the usual names of coordinates."""


def with_geometry(
    table: pd.DataFrame, coordinates: str | Sequence[str] | None, has_crs: bool
) -> "GeoDataFrame":
    """The table as a map. Longitude and latitude are WGS 84 unless `has_crs`."""
    from geopandas import GeoDataFrame

    names = _usual(table) if coordinates is None else _named(coordinates, table)
    if len(names) == 1:
        geometry, degrees = _shapes(table[names[0]]), False
        table = table.drop(columns=names)
    else:
        degrees = _plain(names[0]) in _LONGITUDE and _plain(names[1]) in _LATITUDE
        geometry = _points(table[names[0]], table[names[1]], degrees and not has_crs)
    table = table.rename(columns={"geometry": unused_name("geometry", table.columns)})
    crs = "EPSG:4326" if degrees and not has_crs else None
    return GeoDataFrame(table, geometry=geometry, crs=crs)


def _plain(name: Hashable) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def _named(coordinates: str | Sequence[str], table: pd.DataFrame) -> list[Hashable]:
    names = [coordinates] if isinstance(coordinates, str) else list(coordinates)
    if len(names) not in (1, 2):
        raise InputError(
            "coordinates must be two names (x, y) or the name of a WKT column; "
            f"got {coordinates!r}."
        )
    found = [resolve_column(name, table.columns, "coordinates") for name in names]
    # (lat, lon) is how people say it, and the names leave no doubt.
    return found[::-1] if _plain(found[0]) in _LATITUDE else found


def _usual(table: pd.DataFrame) -> list[Hashable]:
    def called(choices: tuple[str, ...]) -> list[Hashable]:
        return [name for name in table.columns if _plain(name) in choices]

    shapes = [n for n in called(_WKT) if any(map(_is_shape, table[n]))]
    for groups in (
        [shapes],
        [called(_LONGITUDE), called(_LATITUDE)],
        [called(_EAST), called(_NORTH)],
    ):
        names = [name for group in groups for name in group]
        if all(groups) and len(names) > len(groups):
            raise InputError(
                f"The columns {listing(names)} could all give the location. Choose "
                "with coordinates=."
            )
        if all(groups):
            return names
    raise NoLocationError(
        f"Found no coordinates among the columns {listing(table.columns, 12)}. Name "
        "two (x, y), or one that holds WKT, with coordinates=."
    )


def _is_shape(cell: object) -> bool:
    return isinstance(cell, bytes) or (isinstance(cell, str) and "(" in cell)


def _points(x: pd.Series, y: pd.Series, degrees: bool) -> Any:
    from shapely import points

    xy = np.column_stack([_numbers(x), _numbers(y)])
    if degrees and (beyond := np.flatnonzero((np.abs(xy) > [360, 90]).any(1))).size:
        i = beyond[0]
        raise InputError(
            f"Data row {i + 1} has {x.name} {xy[i, 0]:g} and {y.name} {xy[i, 1]:g}, "
            "which is not on the globe. Swap the names if they are the wrong way "
            "round, or give crs= if these are not degrees."
        )
    known = np.isfinite(xy).all(axis=1)
    geometry = np.full(len(xy), None)
    geometry[known] = points(xy[known])
    return geometry


def _numbers(column: pd.Series) -> np.ndarray:
    # Coordinates that are padded with zeros were kept as text.
    text = column if column.dtype.kind in "iuf" else column.astype("string")
    values = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := np.flatnonzero(np.isnan(values) & column.notna().to_numpy())).size:
        i = next((i for i in bad if not is_number(column.iloc[i])), bad[0])
        raise InputError(
            f"Coordinates must be numbers, but column {column.name!r} has "
            f"{column.iloc[i]!r} in data row {i + 1}."
        )
    return values


def _shapes(column: pd.Series) -> Any:
    from shapely import from_wkb, from_wkt, is_missing

    texts = np.array([None if pd.isna(cell) else str(cell) for cell in column], object)
    if pd.api.types.infer_dtype(column.dropna()) == "bytes":
        shapes = from_wkb(column.to_numpy(object, na_value=None), on_invalid="ignore")
    else:
        shapes = from_wkt(texts, on_invalid="ignore")
    if (bad := np.flatnonzero(is_missing(shapes) & column.notna().to_numpy())).size:
        raise InputError(
            f"Column {column.name!r} should hold WKT such as 'POINT (3 4)', but data "
            f"row {bad[0] + 1} has {texts[bad[0]][:40]!r}."
        )
    return shapes
