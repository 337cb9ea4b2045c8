"""Read one layer of a map through GDAL."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, option, warn
from ....kernels.process import quiet
from ..formats import (
    FLATGEOBUF,
    GEODATABASE,
    GEOPACKAGE,
    GEOPARQUET,
    KML,
    format_of,
    geo_metadata,
    refusal,
)
from ..names import chosen_part, unused_name
from ..paths import scratch_folder, unpacked
from ..tabular.stored import as_frame, read_arrow
from .sources import Source, gdal_source, has_layers

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyarrow import Table

# GDAL gives every KML layer these fields. The first say only how to draw it.
_KML_STYLE = {
    "altitudeMode",
    "tessellate",
    "extrude",
    "visibility",
    "drawOrder",
    "icon",
}
_KML_EXTRAS = {"id", "Name", "description", "timestamp", "begin", "end"}


def read_layer(file: Path, layer: str | None, encoding: str | None) -> "GeoDataFrame":
    """A layer's shapes, with its `attributes` as columns."""
    from pyogrio import read_dataframe

    with unpacked(file, layer, "layer") as (file, layer):
        if format_of(file) is GEOPARQUET:
            return _geoparquet(file, layer)
        with _opened(file, layer, encoding, spatial=True) as (source, options):
            # This way, GDAL turns curves into lines, and times keep their own zones.
            stored = _stored(file, source, options)
            times = [
                f.name for f in stored.schema if str(f.type).startswith("timestamp")
            ]
            shapes = read_dataframe(source.path, columns=times, **options)
            frame = as_frame(_restored(file, source, stored)).reindex(shapes.index)
    frame = frame.assign(**{name: shapes[name] for name in times if name in frame})
    return as_map(frame, shapes.geometry.array)


def as_map(table: pd.DataFrame, geometry: Any, crs: Any = None) -> "GeoDataFrame":
    """The table with shapes. A column of its own called "geometry" is numbered."""
    from geopandas import GeoDataFrame

    table = table.rename(columns={"geometry": unused_name("geometry", table.columns)})
    return GeoDataFrame(table, geometry=geometry, crs=crs)


def parsed_shapes(cells: Any) -> Any:
    """Shapes from WKT or WKB, or None for what is neither. Curves become lines."""
    import shapely
    from pyogrio.raw import read

    is_binary = any(isinstance(cell, bytes) for cell in cells)
    parse = shapely.from_wkb if is_binary else shapely.from_wkt
    with suppress(NotImplementedError):
        return parse(cells, on_invalid="ignore")
    # shapely has no curves. GDAL approximates them, as it does in a GeoPackage.
    texts = (c.hex() if is_binary else re.sub(r'["\s]', " ", c) for c in cells)
    with scratch_folder() as folder, quiet():
        rows = (f'1,"{text}"' for text in texts)
        (file := folder / "shapes.csv").write_text(
            "\n".join(["n,geom", *rows]), "utf-8"
        )
        found = read(file, GEOM_POSSIBLE_NAMES="geom", MAX_LINE_SIZE=-1)[2]
    return shapely.from_wkb(found, on_invalid="ignore")


def attributes(
    file: Path, layer: str | None, encoding: str | None, spatial: bool, **more: Any
) -> "Table":
    """The columns of a layer, or of a table that GDAL reads, in their stored types."""
    if format_of(file) is GEOPARQUET:
        return _without_geometry(file)
    with _opened(file, layer, encoding, spatial) as (source, options):
        return _restored(file, source, _stored(file, source, options, **more))


def layers_in(file: Path) -> dict[str, bool]:
    """The layers of a file that can hold several, and whether each has geometry."""
    if not has_layers(file):
        return {}
    with _gdal(file) as folder:
        return _listed(gdal_source(file, folder, None).path)


@contextmanager
def _opened(
    file: Path, layer: str | None, encoding: str | None, spatial: bool
) -> Iterator[tuple[Source, dict[str, Any]]]:
    """What GDAL is to open, and the options that choose the layer and its encoding."""
    with _gdal(file) as folder:
        source = gdal_source(file, folder, encoding, shapes=spatial)
        if not has_layers(file):
            chosen_part([file.stem], layer, file.name, "layer")
            if format_of(file) is FLATGEOBUF and not _listed(source.path):
                raise InputError(f"{file.name} is damaged or incomplete.")
            yield source, {"encoding": source.encoding}
            return
        titles = [t for t, shapes in _listed(source.path).items() if shapes == spatial]
        if not titles and spatial:
            raise InputError(f"Expected a layer with geometry; {file.name} has none.")
        if not titles:
            raise refusal(file, format_of(file), "a table")
        word = "layer" if spatial else "sheet"
        yield source, {"layer": chosen_part(titles, layer, file.name, word)}


@contextmanager
def _gdal(file: Path) -> Iterator[Path]:
    """A scratch folder, with GDAL's errors and remarks turned into ours."""
    from pyarrow import ArrowException
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    with scratch_folder() as folder:
        scratch = str(folder)
        try:
            with quiet() as remarks:
                yield folder
        except (UnicodeDecodeError, ArrowException):
            raise InputError(
                f"The text in {file.name} is not in the expected encoding. Name the "
                f"right one with {option('encoding=')}, such as 'cp1252'."
            ) from None
        except (DataSourceError, DataLayerError, GEOSException, OSError) as error:
            reason = str(error).replace(scratch, "").split(";")[0]
            raise InputError(
                f"{file.name} is damaged or incomplete: {reason}"
            ) from None
    for category, text in dict.fromkeys(remarks):
        if category is DataWarning:
            warn(text, DataWarning)
        elif category is RuntimeWarning:
            warn(f"{file.name}: {text.replace(scratch, '')}", DataWarning)


def _listed(source: Any) -> dict[str, bool]:
    from pyogrio import list_layers

    return {title: bool(shapes) for title, shapes in list_layers(source)}


def _stored(
    file: Path, source: Source, options: dict[str, Any], **more: Any
) -> "Table":
    """The fields as GDAL reads them, and a database's primary key, which it hides."""
    import pyarrow as pa
    from pyogrio import read_arrow, read_info

    info = read_info(source.path, **options)
    key = info.get("fid_column")
    has_key = format_of(file) in (GEOPACKAGE, GEODATABASE) and key not in info["fields"]
    if not (len(info["fields"]) or has_key):
        return pa.table({})
    more |= {"read_geometry": False, "return_fids": bool(has_key and key)}
    table = read_arrow(source.path, **options, **more)[1]
    for j, field in enumerate(table.schema):
        # A field with a coded domain comes as its labels, with the codes as indices.
        if pa.types.is_dictionary(field.type):
            codes = [chunk.indices for chunk in table[j].chunks]
            column = pa.chunked_array(codes, field.type.index_type)
            table = table.set_column(j, field.name, column)
    table.validate(full=True)
    if (
        has_key
        and key == "fid"
        and np.array_equal(table[key], np.arange(len(table)) + 1)
    ):
        return table.drop_columns(key)  # it only counts the rows
    return table


def _restored(file: Path, source: Source, table: "Table") -> "Table":
    if format_of(file) is not KML:
        return source.restore(table)
    # GDAL numbers one of its own fields where the user has one of that name.
    unused = [
        name
        for name, values in zip(table.column_names, table.columns, strict=True)
        if name in _KML_STYLE
        or (name.removesuffix("2") in _KML_EXTRAS and values.null_count == len(table))
    ]
    return table.drop_columns(unused)


def _geoparquet(file: Path, layer: str | None) -> "GeoDataFrame":
    from geopandas import read_parquet

    chosen_part([file.stem], layer, file.name, "layer")
    try:
        columns = as_frame(_without_geometry(file))
        with file.open("rb") as stream:
            primary = json.loads(geo_metadata(file))["primary_column"]
            shapes = read_parquet(stream, columns=[primary]).geometry
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(f"{file.name} is not valid GeoParquet: {error}") from None
    return as_map(columns, shapes.array)


def _without_geometry(file: Path) -> "Table":
    """Boxes that only speed up searches go too."""
    table, shapes = (
        read_arrow(file, GEOPARQUET),
        json.loads(geo_metadata(file)).get("columns", {}),
    )
    boxes = [
        c["covering"]["bbox"]["xmin"][0] for c in shapes.values() if "covering" in c
    ]
    return table.select([n for n in table.column_names if n not in (*shapes, *boxes)])
