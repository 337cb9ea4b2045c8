"""Read a map, and say what is wrong with its geometry."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pandas.api.types import infer_dtype

from ....exceptions import DataWarning, InputError, warn
from ...messages import listing
from .. import formats
from ..archives import unpacked
from ..decoding import require_encoding
from ..paths import PathLike
from ..survey import is_table
from ..tabular.stored import retype
from ..tabular.table import read_table
from .layers import read_layer
from .points import with_geometry

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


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
    encoding, decimal, sep, header_row, na_values : optional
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
            )
            frame = with_geometry(table, coordinates, has_crs=given is not None)
        elif (coordinates, sep, header_row) != (None, None, None):
            raise InputError(
                f"coordinates, sep and header_row are for tables; {file.name} is a map."
            )
        else:
            frame = read_layer(file, layer, encoding)
            if len(frame) == 0:
                raise InputError(f"{file.name} has no rows.")
            retype(frame, file.name, "feature", decimal, na_values)
    _check_geometry(frame, file.name)
    return _with_crs(frame, given, file.name)


def _parsed(crs: Any) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return None if crs is None else CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"crs must be a known system such as 'EPSG:4326'; got {crs!r}."
        ) from None


def _check_geometry(frame: "GeoDataFrame", name: str) -> None:
    import shapely

    shapes = frame.geometry.to_numpy()
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    invalid = ~absent & ~shapely.is_valid(shapes)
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
        raise InputError(f"crs is in degrees, but the coordinates of {name} are not.")
    if given and stated and not given.equals(stated, ignore_axis_order=True):
        raise InputError(
            f"{name} states its CRS ({stated.name}), and crs= names another "
            f"({given.name}). Leave crs= out; to reproject, use to_crs() afterwards."
        )
    if not (given or stated):
        fault = "claims degrees but lies beyond the globe, so it " * bool(mislabelled)
        warn(
            f"{name} {fault}has no CRS (coordinate system): the unit of distances is "
            "unknown. Give one with crs=, such as 'EPSG:4326' for longitude and "
            "latitude.",
            DataWarning,
        )
    return frame.set_crs(stated or given, allow_override=True)


def _beyond_the_globe(frame: "GeoDataFrame", crs: Any) -> bool:
    extent = np.abs(frame.geometry.bounds.to_numpy())
    return crs.is_geographic and bool((extent > [361, 91, 361, 91]).any())
