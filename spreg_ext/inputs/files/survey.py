"""What a file holds, asked before or beside reading it."""

from pathlib import Path
from typing import TYPE_CHECKING

from ...kernels.process import quiet
from . import formats
from .names import chosen_part
from .paths import PathLike, local_file, members, unpacked
from .tabular.stored import read_arrow
from .tabular.workbook import sheet_names
from .vector.layers import attributes, layers_in

if TYPE_CHECKING:
    from pyarrow import Table


def format_name(path: PathLike) -> str:
    """The format of a file, in words."""
    return formats.format_of(local_file(path)).name


def contents(path: PathLike) -> list[str]:
    """The layers, sheets or members to choose from; none in a format without them."""
    file = local_file(path)
    if formats.format_of(file) is formats.ZIP:
        names = members(file, "layer")
        if len(names) > 1:
            return names
    with unpacked(file, None, "layer") as (inner, _), quiet():
        if formats.format_of(inner) in (formats.EXCEL, formats.OPENDOCUMENT):
            return sheet_names(inner)
        return list(layers_in(inner))


def is_table(path: PathLike, layer: str | None = None) -> bool:
    """Whether a file, or a layer of it, is a table and has no geometry of its own."""
    with unpacked(path, layer, "layer") as (file, layer), quiet():
        found = formats.format_of(file)
        if found in (formats.GEOPACKAGE, formats.GEODATABASE):
            layers = layers_in(file)
            if layer is None or not layers:
                return bool(layers) and not any(layers.values())
            return not layers[chosen_part(list(layers), layer, file.name, "layer")]
        if found is formats.DBASE:
            return file.stat().st_size > 32 and not _has_shapes(file)
        return found.holds == "table"


def stored_columns(
    path: PathLike,
    layer: str | None = None,
    encoding: str | None = None,
    *,
    table: bool = False,
) -> "Table | None":
    """The columns in the types that a file stores, or None if it stores none.

    They have the rows and names that `read_map` gives, or with `table`, `read_table`.
    The two differ for a zip or a database that holds both a map and a table.
    """
    with unpacked(path, layer, "sheet" if table else "layer") as (file, layer), quiet():
        found = formats.format_of(file)
        if found in (formats.STATA, formats.PARQUET, formats.FEATHER):
            return read_arrow(file, found, encoding)
        if found.holds == "map" or found is formats.DBASE:
            # As timestamps, times with no zone or with several would all become UTC.
            spatial = not (table or is_table(file, layer))
            return attributes(file, layer, encoding, spatial, datetime_as_string=True)
        return None


def _has_shapes(dbf: Path) -> bool:
    wanted = f"{dbf.stem}.shp".lower()
    return any(other.name.lower() == wanted for other in dbf.parent.iterdir())
