"""Read one layer of a map through GDAL."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....exceptions import DataWarning, InputError, warn
from ....kernels.process import quiet
from ..formats import FLATGEOBUF, GEODATABASE, GEOPACKAGE, GEOPARQUET, KML, format_of
from ..names import chosen_part
from ..paths import scratch_folder, unpacked
from ..tabular.stored import as_frame, is_rounded, read_arrow
from .sources import gdal_source, has_layers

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
    """The layer as GDAL reads it, but with long whole numbers exact."""
    from pyogrio import read_dataframe, read_info

    with unpacked(file, layer, "layer") as (file, layer):
        found = format_of(file)
        if found is GEOPARQUET:
            return _geoparquet(file, layer)
        with _opened(file, layer, encoding, spatial=True) as (source, options):
            key = _key(file, source, options)
            frame = read_dataframe(source, fid_as_index=bool(key), **options)
            frame = frame.rename_axis(key).reset_index(drop=not key)
            if long := [name for name, values in frame.items() if is_rounded(values)]:
                info = read_info(source, **options)
                types = dict(zip(info["fields"], info["dtypes"], strict=True))
                if long := [name for name in long if types.get(name) == "int64"]:
                    frame[long] = as_frame(_arrow(source, options, columns=long))[long]
    if found is KML:
        empty = {name for name, values in frame.items() if values.isna().all()}
        frame = frame.drop(columns=list(_unused_in_kml(set(frame), empty)))
    return frame


def attributes(
    file: Path, layer: str | None, encoding: str | None, spatial: bool, **more: Any
) -> "Table":
    """The columns of a layer, or of a table that GDAL reads, in their stored types."""
    found = format_of(file)
    if found is GEOPARQUET:
        return _without_geometry(file)
    with _opened(file, layer, encoding, spatial) as (source, options):
        key = _key(file, source, options)
        table = _arrow(source, options, return_fids=bool(key), **more)
        table.validate(full=True)
    if found is KML:
        names = set(table.column_names)
        empty = {name for name in names if table[name].null_count == len(table)}
        return table.drop_columns(list(_unused_in_kml(names, empty)))
    return table


def layers_in(file: Path) -> dict[str, bool]:
    """The layers of a file that can hold several, and whether each has geometry."""
    if not has_layers(file):
        return {}
    with _gdal(file) as folder:
        return _listed(gdal_source(file, folder, None)[0])


@contextmanager
def _opened(
    file: Path, layer: str | None, encoding: str | None, spatial: bool
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """What GDAL is to open, and the options that choose the layer and its encoding."""
    with _gdal(file) as folder:
        source, encoding = gdal_source(file, folder, encoding, shapes=spatial)
        if not has_layers(file):
            chosen_part([file.stem], layer, file.name, "layer")
            if format_of(file) is FLATGEOBUF and not _listed(source):
                raise InputError(f"{file.name} is damaged or incomplete.")
            yield source, {"encoding": encoding}
            return
        titles = [t for t, shapes in _listed(source).items() if shapes == spatial]
        if not titles and spatial:
            raise InputError(f"Expected a layer with geometry; {file.name} has none.")
        if not titles:
            raise InputError(f"{file.name} is a map, not a table. Use read_map.")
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
                "right one with encoding=, such as 'cp1252'."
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


def _arrow(source: Any, options: dict[str, Any], **more: Any) -> "Table":
    import pyarrow as pa
    from pyogrio import read_arrow, read_info

    if not (len(read_info(source, **options)["fields"]) or more.get("return_fids")):
        return pa.table({})
    return read_arrow(source, read_geometry=False, **options, **more)[1]


def _key(file: Path, source: Any, options: dict[str, Any]) -> str | None:
    """GDAL hides a database's primary key, which may be the id that a join needs."""
    from pyogrio import read_info

    if format_of(file) not in (GEOPACKAGE, GEODATABASE):
        return None
    info = read_info(source, **options)
    key = info.get("fid_column") or "fid"
    return None if key == "fid" or key in info["fields"] else key


def _unused_in_kml(names: set[str], empty: set[str]) -> set[str]:
    # GDAL numbers one of its own where the user has a field of that name.
    return names & _KML_STYLE | {n for n in empty if n.removesuffix("2") in _KML_EXTRAS}


def _geoparquet(file: Path, layer: str | None) -> "GeoDataFrame":
    from geopandas import GeoDataFrame, read_parquet

    chosen_part([file.stem], layer, file.name, "layer")
    try:
        columns = as_frame(_without_geometry(file))
        with file.open("rb") as stream:
            primary = _geo(file)["primary_column"]
            shapes = read_parquet(stream, columns=[primary]).geometry
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file.name} is not valid GeoParquet: {error}") from None
    return GeoDataFrame(columns, geometry=shapes.array)


def _without_geometry(file: Path) -> "Table":
    """Boxes that only speed up searches go too."""
    table, shapes = read_arrow(file, GEOPARQUET), _geo(file).get("columns", {})
    boxes = [
        c["covering"]["bbox"]["xmin"][0] for c in shapes.values() if "covering" in c
    ]
    return table.select([n for n in table.column_names if n not in (*shapes, *boxes)])


def _geo(file: Path) -> dict[str, Any]:
    from pyarrow import parquet

    with file.open("rb") as stream:
        return json.loads(parquet.read_metadata(stream).metadata[b"geo"])
