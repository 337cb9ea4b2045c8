"""Check a map's files, and put them in a form that GDAL opens as what they are.

GDAL would also open formats that point to other files and to the network, and it
reads some characters of a path as instructions. It knows only some code pages, and
gives text its own types, so `Source.restore` puts back the values that the file holds.
"""

import json
import re
import shutil
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from unicodedata import normalize

from ....exceptions import DataWarning, InputError, option, warn
from .. import formats
from ..decoding import decoded, named_code_page, read_text
from ..names import has_column, unused_name
from ..paths import local_file
from ..tabular.cells import is_number

if TYPE_CHECKING:
    from pyarrow import Table

_MAPINFO_PARTS = (".tab", ".dat", ".map", ".id", ".ind", ".dbf", ".mif", ".mid")
_POINTER = re.compile(rb"<(\w+:)?(OGR\w+DataSource|WFS_Capabilities)")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The byte of a .dbf that names its code page, where it names none in particular.
_NO_LANGUAGE = (0x00, 0x57)
_GDAL_OPTIONS = threading.RLock()


class Source(NamedTuple):
    """What GDAL opens and in which encoding, and the step from its fields to ours."""

    path: Any
    encoding: str | None = None
    restore: Callable[["Table"], "Table"] = lambda table: table


def has_layers(file: Path) -> bool:
    """Whether a file's format can hold several layers."""
    found = formats.format_of(file)
    if found is formats.GEOJSON:
        raw = file.read_bytes()
        return b'"Topology"' in raw and b'"arcs"' in raw
    return found in (formats.GEOPACKAGE, formats.GEODATABASE, formats.KML)


def gdal_source(
    file: Path, folder: Path, encoding: str | None, shapes: bool = True
) -> Source:
    """What to open. Copies go to `folder`."""
    found = formats.format_of(file)
    if found is formats.GEOJSON:
        return _json(file, encoding)
    if found is formats.GEODATABASE:
        if re.fullmatch(r"[\w /\\.:-]+\.gdb", str(file.resolve()), re.ASCII):
            return Source(file.resolve())
        return Source(shutil.copytree(file, folder / "map.gdb"))
    if found is formats.DBASE and not shapes:
        dbf = _copied(file, folder, (".dbf", ".cpg"), ".dbf")
        _require_records(dbf, file.name)
        return _dbase(dbf, file.name, encoding)
    if found in (formats.SHAPEFILE, formats.DBASE):
        shp = _copied(file, folder, _SHAPEFILE_PARTS, ".shp")
        _require_start(shp, rb"\x00\x00\x27\x0a", file)
        _require_whole(shp, file.name)
        return _dbase(shp, file.name, encoding)
    if found is formats.MAPINFO:
        return _mapinfo(file, folder, encoding)
    if found is formats.GEOPACKAGE:
        _require_start(file, rb"SQLite format 3\x00", file)
        escaped = re.sub(r'([\\"])', r"\\\1", str(file.resolve()))
        return Source(f'GPKG:"{escaped}"')
    if found is formats.KML:
        return _kml(file, folder / "map.kml", encoding)
    _require_start(file, rb"fgb\x03", file)
    return Source(shutil.copyfile(file, folder / "map.fgb"))


def _kml(file: Path, copy: Path, encoding: str | None) -> Source:
    _require_start(file, rb"(?s).*?<(\w+:)?kml\b", file)
    with file.open("rb") as stream:
        declared = re.search(rb"encoding=[\"']([-\w]+)", stream.read(100))
    stated = named_code_page(declared[1].decode()) if declared else None
    text = re.sub(r"<\?xml .*?\?>", "", read_text(file, encoding or stated), count=1)
    if "Placemark" not in text:
        raise InputError(f"Expected placemarks in {file.name}, but it has none.")
    # GDAL reads an empty number as 0, and an absent one as missing.
    empty = r"<((?:\w+:)?SimpleData) [^<>]*?(?:/>|>\s*</\1>)"
    copy.write_bytes(re.sub(empty, "", text).encode())
    return Source(copy)


def _require_start(part: Path, pattern: bytes, file: Path) -> None:
    with part.open("rb") as stream:
        start = stream.read(16384)
    if not re.match(pattern, start) or _POINTER.search(start):
        raise InputError(
            f"{file.name} does not hold what its extension says. Export it again."
        )


def _copied(part: Path, folder: Path, suffixes: tuple[str, ...], main: str) -> Path:
    """Copy a map's files, so that GDAL finds them and writes nothing beside them."""
    # Windows and macOS open a name in any letter case. The exact one is copied last.
    for other in sorted(part.parent.iterdir(), key=lambda p: p.stem == part.stem):
        same = _caseless(other.stem) == _caseless(part.stem)
        if same and other.suffix.lower() in suffixes and other.is_file():
            shutil.copyfile(other, folder / f"map{other.suffix.lower()}")
    if not (folder / f"map{main}").exists():
        local_file(part.with_suffix(main))
    return folder / f"map{main}"


def _caseless(name: str) -> str:
    return normalize("NFC", name).lower()


def _mapinfo(file: Path, folder: Path, encoding: str | None) -> Source:
    is_native = file.suffix.lower() == ".tab"
    main = _copied(file, folder, _MAPINFO_PARTS, ".tab" if is_native else ".mif")
    _require_start(main, rb"(?i)\W*(!table|version)\s", file)
    header = main.read_bytes()[:16384].lower()
    is_own = re.search(rb'type +"?(native|dbf)', header) and b"isseamless" not in header
    if is_native and (not is_own or b"create view" in header):
        raise InputError(
            f"{file.name} is a MapInfo table that points to a raster or to other "
            "tables. Save a copy as a native table, or export it as a GeoPackage."
        )
    needed = (".map", ".id") if is_native else (".mid",)
    if lost := [suffix for suffix in needed if not main.with_suffix(suffix).exists()]:
        raise InputError(
            f"The MapInfo file {file.name} has no {' or '.join(lost)} beside it. Keep "
            "all its files together."
        )
    # GDAL takes a MapInfo file's code page from its header alone.
    content = main.read_bytes()
    if not (is_native or b"charset" in header):
        content = re.sub(rb"[\r\n]", b'\nCharset "Neutral"\n', content, count=1)
    charset = re.compile(rb'(?i)(!charset +|charset +")([-\w]+)')
    stated = charset.search(content)
    if is_ours := stated and (encoding or stated[2].lower() == b"neutral"):
        main.write_bytes(charset.sub(rb"\1ISO8859_1", content))
    rows = [] if is_native else _mid_rows(main, header, file.name)

    def restore(table: "Table") -> "Table":
        table = _with_blanks(table, rows)
        return _recoded(table, encoding or "utf-8", file.name) if is_ours else table

    return Source(main, None, restore)


def _mid_rows(mif: Path, header: bytes, name: str) -> list[list[str]]:
    """The fields of each row of a .mid, as written."""
    from pyogrio import read_info

    stated = re.search(rb'delimiter\s+"(.)"', header)
    sep = stated[1].decode("latin-1") if stated else "\t"
    raw = mif.with_suffix(".mid").read_bytes().rstrip(b"\x1a")
    # Quoted text may hold anything. A quoted number stays.
    lines = re.sub(rb'"[^"]*"', lambda m: re.sub(rb"[^-+.0-9]+", b"x", m[0][1:-1]), raw)
    rows = [line.decode("latin-1").split(sep) for line in lines.splitlines()]
    filled = [row for row in rows if len(row) > 1 or row[0].strip()]
    # GDAL stops without a word where a .mif was cut short.
    shapes = read_info(mif, encoding="latin-1", force_feature_count=True)["features"]
    if shapes < len(filled):
        raise InputError(
            f"{name} is incomplete: it has {shapes} shapes, but its .mid has "
            f"{len(filled)} rows. Copy or export it again."
        )
    return filled if len(filled) == shapes else rows[:shapes]


def _with_blanks(table: "Table", rows: list[list[str]]) -> "Table":
    """GDAL reads a .mid's empty number as 0, and its empty flag as false."""
    import pyarrow as pa

    for j, cells in enumerate(zip(*rows, strict=False)):
        if j < table.num_columns and pa.types.is_primitive(table[j].type):
            blank = {c for c in set(cells) if not is_number(c.strip())} - {*"TFtfYNyn"}
            if blank and not pa.types.is_temporal(table[j].type):
                kept = pa.array(
                    [None if c in blank else i for i, c in enumerate(cells)], pa.int64()
                )
                table = table.set_column(j, table.field(j), table[j].take(kept))
    return table


def _recoded(table: "Table", encoding: str | None, name: str) -> "Table":
    """The names and texts that GDAL read as Latin-1, in their real encoding."""
    import pyarrow as pa

    texts = {
        j: column.combine_chunks().dictionary_encode()
        for j, column in enumerate(table.columns)
        if pa.types.is_string(column.type)
    }
    words = {j: column.dictionary.to_pylist() for j, column in texts.items()}
    meant = decoded(chain(table.column_names, *words.values()), encoding, name)
    for j, column in texts.items():
        values = pa.array([meant.get(word, word) for word in words[j]], pa.string())
        table = table.set_column(j, table.field(j), values.take(column.indices))
    return table.rename_columns([meant.get(n, n) for n in table.column_names])


def _json(file: Path, encoding: str | None) -> Source:
    try:
        content = json.loads(read_text(file, encoding))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name} is not valid JSON: line {error.lineno}: {error.msg}."
        ) from None
    members = {
        "FeatureCollection": ("type", "features"),
        "Topology": ("type", "transform", "objects", "arcs"),
    }
    if not isinstance(content, dict) or str(content.get("type")) not in members:
        is_esri = isinstance(content, dict) and "geometryType" in content
        raise InputError(
            f"{file.name} is {'Esri ' * is_esri}JSON, but not a GeoJSON "
            "FeatureCollection or TopoJSON. Export it as GeoJSON."
        )
    kept = {name: content[name] for name in members[content["type"]] if name in content}
    features = kept.get("features")
    features = list(features) if isinstance(features, list) else []
    for i, feature in enumerate(features, 1):
        # GDAL skips, without a word, whatever is not spelt exactly "Feature".
        if not (isinstance(feature, dict) and {"geometry", "properties"} & {*feature}):
            raise InputError(
                f"Feature {i} of {file.name} has neither a geometry nor properties. "
                "Export the file again."
            )
        feature["type"] = "Feature"
    # GDAL would download a CRS that is given as a link.
    if isinstance(crs := content.get("crs"), dict):
        if str(crs.get("type")).lower() not in ("name", "epsg"):
            raise InputError(
                f"{file.name} gives its CRS as a link, which is not followed. Remove "
                f"the 'crs' member, and pass {option('crs=')}."
            )
        kept["crs"] = crs
    objects = kept.get("objects")
    for part in objects.values() if isinstance(objects, dict) else objects or []:
        inner = part.get("geometries", [part]) if isinstance(part, dict) else []
        features += [shape for shape in inner or [] if isinstance(shape, dict)]
    # GDAL gets the shapes, and the number of each one's record.
    records = []
    for i, feature in enumerate(features):
        own = feature.get("properties")
        records.append((feature.pop("id", None), own if isinstance(own, dict) else {}))
        feature["properties"] = {"record": i}
    return Source(json.dumps(kept).encode(), None, partial(_properties, records))


def _properties(records: list[tuple[Any, dict[str, Any]]], numbers: "Table") -> "Table":
    """The ids and properties of a layer's features, in the types that JSON gives."""
    import pyarrow as pa

    chosen = [records[i] for i in numbers["record"].to_pylist()] if len(numbers) else []
    names = dict.fromkeys(name for _, own in chosen for name in own)
    columns = {name: [own.get(name) for _, own in chosen] for name in names}
    ids = [key for key, _ in chosen]
    if any(key is not None for key in ids) and ids != columns.get("id"):
        name = "feature_id" if has_column("id", names) else "id"
        columns = {unused_name(name, names): ids, **columns}
    return pa.table({name: _json_column(cells) for name, cells in columns.items()})


def _json_column(cells: list[Any]) -> Any:
    import pyarrow as pa

    kinds = {type(cell) for cell in cells if cell not in (None, "")}
    if kinds in ({int}, {float}, {int, float}, {bool}, {list}):
        with suppress(pa.ArrowException, OverflowError):
            column = pa.array([None if cell == "" else cell for cell in cells])
            is_small = kinds == {int} and all(abs(cell or 0) < 2**31 for cell in cells)
            return column.cast(pa.int32()) if is_small else column
    spelt = (c if c is None or isinstance(c, str) else json.dumps(c) for c in cells)
    return pa.array(spelt, pa.string())


def _dbase(main: Path, name: str, encoding: str | None) -> Source:
    """A shapefile or a .dbf, in the code page that the user or the .cpg names."""
    dbf, cpg = main.with_suffix(".dbf"), main.with_suffix(".cpg")
    if not dbf.exists():
        warn(
            f"{name} has no .dbf beside it, so the map has shapes but no columns. "
            "Keep all the files of a shapefile together.",
            DataWarning,
        )
        return Source(main)
    label = cpg.read_text("utf-8-sig", "ignore").strip() if cpg.exists() else ""
    cpg.unlink(missing_ok=True)
    stated, raw = named_code_page(label), dbf.read_bytes()
    start = int.from_bytes(raw[8:10], "little")
    names = [raw[i : i + 11].split(b"\0")[0] for i in range(32, start - 32, 32)]
    text = b" ".join([*names, raw[start:]]).decode("utf-8", "replace")
    # Programs leave a Western .cpg, or any language byte, in place over UTF-8.
    if "\ufffd" not in text and stated in (None, "cp1252", "iso8859-1"):
        stated = "utf-8"
    encoding = encoding or stated
    if encoding is None and raw[29] not in _NO_LANGUAGE:
        return Source(main)  # GDAL has the table of language bytes
    return Source(main, "ISO-8859-1", partial(_recoded, encoding=encoding, name=name))


def _require_whole(shp: Path, name: str) -> None:
    """Refuse parts that were cut short or edited apart, which GDAL reads in part."""
    dbf, shx = shp.with_suffix(".dbf"), shp.with_suffix(".shx")
    if shp.stat().st_size < max(100, 2 * _header(shp, ">24xI")[0]):
        raise InputError(f"{name} is incomplete. Copy or export it again.")
    records = _require_records(dbf, f"The .dbf of {name}") if dbf.exists() else None
    if not shx.exists():
        _rebuild_index(shp)
    if records not in (None, shapes := (shx.stat().st_size - 100) // 8):
        raise InputError(
            f"{name} has {shapes} shapes, but its .dbf has {records} rows, so they "
            "cannot be matched. Export the shapefile again."
        )


def _require_records(dbf: Path, name: str) -> int:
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
