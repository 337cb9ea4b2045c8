"""Read a map, and say what is wrong with its geometry."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pandas.api.types import infer_dtype

from ....exceptions import DataWarning, InputError, warn
from ...messages import listing
from ..decoding import require_encoding
from ..paths import PathLike, binary_kind, local_file
from ..tabular.cells import tidy
from ..tabular.columns import typed_columns
from ..tabular.table import read_table
from .layers import SUFFIXES, read_layer
from .points import with_geometry

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")


def read_map(
    path: PathLike,
    *,
    layer: str | None = None,
    coordinates: str | Sequence[str] | None = None,
    crs: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    header_row: int | None = None,
    na_values: Iterable[object] | None = None,
) -> "GeoDataFrame":
    """Read a shapefile, GeoPackage, GeoJSON file, or a table with coordinates.

    Numbers stored as text become numbers, as in `read_table`. Null or invalid
    geometry and a missing CRS give warnings; no row is dropped or repaired.

    Parameters
    ----------
    path : str or path
        A local ``.shp``, ``.gpkg`` or ``.geojson`` file, a zip of one, or a CSV or
        xlsx file.
    layer : str, optional
        The layer of a GeoPackage, the map in a zip, or the sheet of a workbook.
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
    file = local_file(path)
    given = _parsed(crs)
    if encoding is not None:
        require_encoding(encoding)
    if is_table(file):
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
    elif file.suffix.lower() in SUFFIXES or binary_kind(file) == "gpkg":
        if (coordinates, sep, header_row) != (None, None, None):
            raise InputError(
                f"coordinates, sep and header_row are for tables; {file.name} is a map."
            )
        frame = read_layer(file, layer, encoding)
        if len(frame) == 0:
            raise InputError(f"{file.name} has no rows.")
        _type_attributes(frame, file.name, decimal, na_values)
    else:
        raise InputError(
            "Expected a .shp, .zip, .gpkg, .geojson, .csv or .xlsx file; "
            f"got {file.name}."
        )
    _check_geometry(frame, file.name)
    return _with_crs(frame, given, file.name)


def is_table(file: Path) -> bool:
    """Whether `read_map` reads a file as a table with coordinates."""
    return file.suffix.lower() in _TABLES


def _parsed(crs: Any) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return None if crs is None else CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"crs must be a known system such as 'EPSG:4326'; got {crs!r}."
        ) from None


def _type_attributes(
    frame: "GeoDataFrame", name: str, decimal: str | None, na_values: object
) -> None:
    columns = {}
    for column, values in frame.items():
        kind = infer_dtype(values)
        if kind == "string" or (na_values is not None and values.dtype.kind in "if"):
            cells = values.astype(object).where(values.notna(), None)
            columns[column] = list(map(tidy, cells))
        elif values.dtype.kind == "i":
            # Products of 32-bit counts overflow in formulas.
            frame[column] = values.astype(np.int64)
    typed = typed_columns(
        columns,
        lambda i: f"feature {i + 1} of {name}",
        decimal=decimal,
        na_values=na_values,
    )
    for column, values in typed.items():
        frame[column] = values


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
            f"{shapely.is_valid_reason(shapes[invalid][0])}. Repair it with "
            "make_valid() or QGIS's Fix Geometries.",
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
