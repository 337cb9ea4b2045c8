"""Read a map, or a table with coordinates or WKT, and check its geometry."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ....exceptions import DataWarning, InputError, advice, option, warn
from ...messages import listing
from .. import formats
from ..decoding import require_encoding
from ..names import folded, resolve_column
from ..paths import PathLike, unpacked
from ..survey import is_table
from ..tabular.cells import is_number
from ..tabular.columns import Notation
from ..tabular.stored import retype
from ..tabular.table import read_table
from .layers import as_map, parsed_shapes, read_layer

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
_WKT = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_LONGITUDE = ("longitude", "lon", "long", "lng", "decimallongitude", "intptlong")
_LATITUDE = ("latitude", "lat", "decimallatitude", "intptlat")
_EAST = ("x", "easting", "xcoord", "coordx", "pointx", "xcoordinate")
_NORTH = ("y", "northing", "ycoord", "coordy", "pointy", "ycoordinate")


def read_map(
    path: PathLike,
    *,
    layer: str | None = None,
    coordinates: str | Sequence[str] | None = None,
    crs: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    header_row: int | Sequence[int] | None = None,
    na_values: Iterable[object] | None = None,
    zero_values: Iterable[object] | None = None,
) -> "GeoDataFrame":
    """Read a map, or a table with coordinates.

    Numbers stored as text become numbers, as in `read_table`. Null or invalid
    geometry and a missing CRS give warnings; no row is dropped or repaired.

    Parameters
    ----------
    path : str or path
        A local shapefile, GeoPackage, File Geodatabase, GeoJSON, TopoJSON, GeoParquet,
        FlatGeobuf, MapInfo or KML file, a table, or a zip of one.
    layer : str, optional
        The layer of a file that has several, the map in a zip, or a workbook's sheet.
    coordinates : str or (str, str), optional
        For a table: the columns of x and y, or one of WKT. By default they are found
        by their usual names.
    crs : str or int, optional
        The CRS of a file that does not state it. Nothing is reprojected.
    encoding, decimal, sep, header_row, na_values, zero_values : optional
        As in `read_table`.

    Returns
    -------
    geopandas.GeoDataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "towns.csv")
    ...     _ = file.write_text("town;Lat;Lon\\nBern;46,95;7,45\\nChur;46,85;9,53\\n")
    ...     towns = read_map(file)
    >>> towns.geometry.x.tolist(), towns.crs.to_epsg()
    ([7.45, 9.53], 4326)
    """
    given = _parsed(crs)
    if encoding is not None:
        require_encoding(encoding)
    with unpacked(path, layer, "layer") as (file, layer):
        found = formats.format_of(file)
        if found.holds not in ("map", "table"):
            raise formats.refusal(file, found, "a map")
        if is_table(file, layer):
            table = read_table(
                file,
                encoding=encoding,
                decimal=decimal,
                sheet=layer,
                sep=sep,
                header_row=header_row,
                na_values=na_values,
                zero_values=zero_values,
            )
            frame = _with_geometry(table, coordinates, has_crs=given is not None)
        elif (coordinates, sep, header_row) != (None, None, None):
            raise InputError(
                f"{option('coordinates')}, {option('sep')} and {option('header_row')} "
                f"are for tables; {file.name} is a map."
            )
        else:
            frame = read_layer(file, layer, encoding)
            if len(frame) == 0:
                raise InputError(f"{file.name} has no rows.")
            retype(
                frame, file.name, "feature", Notation(decimal, na_values, zero_values)
            )
    _check_geometry(frame, file.name)
    return _with_crs(frame, given, file.name)


def _parsed(crs: Any) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return None if crs is None else CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{option('crs')} must be a known system such as 'EPSG:4326'; got {crs!r}."
        ) from None


def _check_geometry(frame: "GeoDataFrame", name: str) -> None:
    import shapely

    shapes = frame.geometry.to_numpy()
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    try:
        invalid = ~absent & ~shapely.is_valid(shapes)
    except shapely.GEOSException:
        raise InputError(
            f"{name} has curves inside collections of shapes. Convert them to straight "
            "segments in a GIS."
        ) from None
    if absent.any():
        warn(
            f"{name} has null geometry in {_rows(frame, absent)}. Weights cannot be "
            "built for such rows: complete them or remove them.",
            DataWarning,
        )
    if invalid.any():
        warn(
            f"{name} has invalid geometry in {_rows(frame, invalid)}; the first has "
            f"{shapely.is_valid_reason(shapes[invalid][0])}. It is left as it "
            "is; weights of contiguity use a repaired copy.",
            DataWarning,
        )


def _rows(frame: "GeoDataFrame", chosen: np.ndarray) -> str:
    """Name rows by the first column that tells them apart."""
    for column, values in frame.drop(columns=frame.geometry.name).items():
        if infer_dtype(values) in ("string", "integer") and values.is_unique:
            return f"the rows with {column} {listing(values[chosen])}"
    return f"rows {listing(np.flatnonzero(chosen) + 1)} (counted from 1)"


def _with_crs(frame: "GeoDataFrame", given: Any, name: str) -> "GeoDataFrame":
    stated = frame.crs
    # GeoPackage's "undefined" systems, and GeoJSON's default on projected data.
    if stated and stated.name.lower().startswith("undefined"):
        stated = None
    mislabelled = stated and _beyond_the_globe(frame, stated)
    if mislabelled:
        stated = None
    if given and _beyond_the_globe(frame, given):
        raise InputError(
            f"{option('crs')} is in degrees, but the coordinates of {name} are not."
        )
    if given and stated and not given.equals(stated, ignore_axis_order=True):
        raise InputError(
            f"{name} states its CRS ({stated.name}), and {option('crs=')} names "
            f"another ({given.name}). Leave {option('crs=')} out; to reproject, use "
            f"{advice('to_crs() afterwards', 'a GIS')}."
        )
    if not (given or stated):
        fault = (
            "claims degrees but lies beyond the globe, so it " if mislabelled else ""
        )
        warn(
            f"{name} {fault}has no CRS (coordinate system): the unit of distances is "
            f"unknown. Give one with {option('crs=')}, such as 'EPSG:4326' for "
            "longitude and latitude.",
            DataWarning,
        )
    return frame.set_crs(stated or given, allow_override=True)


def _beyond_the_globe(frame: "GeoDataFrame", crs: Any) -> bool:
    extent = np.abs(frame.geometry.bounds.to_numpy())
    return crs.is_geographic and bool((extent > [361, 91, 361, 91]).any())


class NoLocationError(InputError):
    """A table has no columns with the usual names of coordinates."""


def _with_geometry(
    table: pd.DataFrame, coordinates: str | Sequence[str] | None, has_crs: bool
) -> "GeoDataFrame":
    """The table as a map. Longitude and latitude are WGS 84 unless `has_crs`."""
    names = _usual(table) if coordinates is None else _named(coordinates, table)
    if len(names) == 1:
        geometry, degrees = _shapes(table[names[0]]), False
        table = table.drop(columns=names)
    else:
        degrees = _plain(names[0]) in _LONGITUDE and _plain(names[1]) in _LATITUDE
        geometry = _points(table[names[0]], table[names[1]], degrees and not has_crs)
    return as_map(table, geometry, "EPSG:4326" if degrees and not has_crs else None)


def _plain(name: Hashable) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def _named(coordinates: str | Sequence[str], table: pd.DataFrame) -> list[Hashable]:
    names = [coordinates] if isinstance(coordinates, str) else list(coordinates)
    if len(names) not in (1, 2):
        raise InputError(
            f"{option('coordinates')} must be two names (x, y) or the name of a WKT "
            f"column; got {coordinates!r}."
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
                f"with {option('coordinates=')}."
            )
        if all(groups):
            return names
    raise NoLocationError(
        f"Found no coordinates among the columns {listing(table.columns, 12)}. Name "
        f"two (x, y), or one that holds WKT, with {option('coordinates=')}."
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
            f"round, or give {option('crs=')} if these are not degrees."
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
    from shapely import is_missing

    known, shapes = column.notna().to_numpy(), np.full(len(column), None)
    cells = (
        column[known]
        if infer_dtype(column[known]) == "bytes"
        else column[known].map(str)
    )
    shapes[known] = parsed_shapes(cells.to_numpy(object))
    if (bad := np.flatnonzero(is_missing(shapes) & known)).size:
        raise InputError(
            f"Column {column.name!r} should hold WKT such as 'POINT (3 4)', but data "
            f"row {bad[0] + 1} has {str(column.iloc[bad[0]])[:40]!r}."
        )
    return shapes
