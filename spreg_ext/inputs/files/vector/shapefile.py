"""Make the several files of a shapefile ready for GDAL."""

import re
import struct
import threading
from pathlib import Path

from ....exceptions import DataWarning, InputError, warn
from ..decoding import guess_code_page, warn_of_guess

PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The byte of a .dbf that names its code page, where it names none in particular.
_NO_LANGUAGE = (0x00, 0x57)
_GDAL_OPTIONS = threading.RLock()


def attribute_encoding(shp: Path, name: str, encoding: str | None) -> str | None:
    """The encoding of the .dbf, or None where GDAL can find it."""
    dbf = shp.with_suffix(".dbf")
    if not dbf.exists():
        warn(
            f"{name} has no .dbf beside it, so the map has shapes but no columns. "
            "Keep all the files of a shapefile together.",
            DataWarning,
        )
        return None
    if encoding or shp.with_suffix(".cpg").exists():
        return encoding
    raw = dbf.read_bytes()
    start = int.from_bytes(raw[8:10], "little")
    names = [raw[i : i + 11].split(b"\0")[0] for i in range(32, start - 32, 32)]
    text = b"\n".join([*names, re.sub(rb"[ \0]{2,}|[0-9]+", b"\n", raw[start:])])
    try:
        text.decode("utf-8")
    except UnicodeDecodeError:
        if raw[29] not in _NO_LANGUAGE:
            return None
        code_page = guess_code_page(text)
        example = next(cell for cell in text.split(b"\n") if not cell.isascii())
        shown = example.decode(code_page, "replace").strip()[:40]
        warn_of_guess(f"{name} (no .cpg)", code_page, repr(shown))
        return code_page
    return "utf-8"


def require_whole(shp: Path, name: str) -> None:
    """Refuse parts that were cut short or edited apart, which GDAL reads in part."""
    dbf, shx = shp.with_suffix(".dbf"), shp.with_suffix(".shx")
    if shp.stat().st_size < max(100, 2 * _header(shp, ">24xI")[0]):
        raise InputError(f"{name} is incomplete. Copy or export it again.")
    records = require_records(dbf, f"The .dbf of {name}") if dbf.exists() else None
    if not shx.exists():
        _rebuild_index(shp)
    if records not in (None, shapes := (shx.stat().st_size - 100) // 8):
        raise InputError(
            f"{name} has {shapes} shapes, but its .dbf has {records} rows, so they "
            "cannot be matched. Export the shapefile again."
        )


def require_records(dbf: Path, name: str) -> int:
    """The number of rows of a .dbf, which must all be there."""
    records, start, width = _header(dbf, "<4xIHH")
    if dbf.stat().st_size < max(32, start + records * width):
        raise InputError(f"{name} is incomplete or damaged. Copy or export it again.")
    return records


def _rebuild_index(shp: Path) -> None:
    """GDAL writes the .shx beside `shp`, which must be a copy."""
    from pyogrio import get_gdal_config_option, list_layers, set_gdal_config_options

    with _GDAL_OPTIONS:
        before = get_gdal_config_option("SHAPE_RESTORE_SHX")
        set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            list_layers(shp)
        finally:
            set_gdal_config_options({"SHAPE_RESTORE_SHX": before})


def _header(file: Path, layout: str) -> tuple[int, ...]:
    with file.open("rb") as stream:
        return struct.unpack_from(layout, stream.read(32).ljust(32, b"\0"))
