"""Check a map's files, and put them in a form that GDAL opens as what they are.

GDAL would also open formats that point to other files and to the network, and it
reads some characters of a path as instructions.
"""

import codecs
import json
import re
import shutil
import struct
import threading
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ....exceptions import DataWarning, InputError, warn
from .. import formats
from ..decoding import guess_code_page, read_text, warn_of_guess
from ..paths import local_file

_MAPINFO_PARTS = (".tab", ".dat", ".map", ".id", ".ind", ".dbf", ".mif", ".mid")
_CHARSETS = {
    "cp1250": b"WindowsLatin2",
    "cp1251": b"WindowsCyrillic",
    "cp1252": b"WindowsLatin1",
    "iso8859-1": b"WindowsLatin1",
    "cp1253": b"WindowsGreek",
    "cp1254": b"WindowsTurkish",
    "cp1255": b"WindowsHebrew",
    "cp1256": b"WindowsArabic",
    "cp1257": b"WindowsBalticRim",
    "cp932": b"WindowsJapanese",
    "gbk": b"WindowsSimpChinese",
    "gb18030": b"WindowsSimpChinese",
    "cp949": b"WindowsKorean",
    "cp950": b"WindowsTradChinese",
}
_POINTER = re.compile(rb"<(\w+:)?(OGR\w+DataSource|WFS_Capabilities)")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The byte of a .dbf that names its code page, where it names none in particular.
_NO_LANGUAGE = (0x00, 0x57)
_GDAL_OPTIONS = threading.RLock()


def has_layers(file: Path) -> bool:
    """Whether a file's format can hold several layers."""
    found = formats.format_of(file)
    if found is formats.GEOJSON:
        raw = file.read_bytes()
        return b'"Topology"' in raw and b'"arcs"' in raw
    return found in (formats.GEOPACKAGE, formats.GEODATABASE, formats.KML)


def gdal_source(
    file: Path, folder: Path, encoding: str | None, shapes: bool = True
) -> tuple[Any, str | None]:
    """What to open, and its encoding. Copies go to `folder`."""
    found = formats.format_of(file)
    if found is formats.GEOJSON:
        return _json(file, encoding), None
    if found is formats.GEODATABASE:
        if re.fullmatch(r"[\w /\\.:-]+\.gdb", str(file.resolve()), re.ASCII):
            return file.resolve(), None
        return shutil.copytree(file, folder / "map.gdb"), None
    if found is formats.DBASE and not shapes:
        dbf = _copied(file, folder, (".dbf", ".cpg"), ".dbf")
        require_records(dbf, file.name)
        return dbf, attribute_encoding(dbf, file.name, encoding)
    if found in (formats.SHAPEFILE, formats.DBASE):
        shp = _copied(file, folder, _SHAPEFILE_PARTS, ".shp")
        _require_start(shp, rb"\x00\x00\x27\x0a", file)
        require_whole(shp, file.name)
        return shp, attribute_encoding(shp, file.name, encoding)
    if found is formats.MAPINFO:
        return _mapinfo(file, folder, encoding), None
    if found is formats.GEOPACKAGE:
        _require_start(file, rb"SQLite format 3\x00", file)
        escaped = re.sub(r'([\\"])', r"\\\1", str(file.resolve()))
        return f'GPKG:"{escaped}"', None
    is_kml = found is formats.KML
    _require_start(file, rb"(?s).*?<(\w+:)?kml\b" if is_kml else rb"fgb\x03", file)
    if is_kml and b"Placemark" not in file.read_bytes():
        raise InputError(f"Expected placemarks in {file.name}, but it has none.")
    return shutil.copyfile(file, folder / ("map.kml" if is_kml else "map.fgb")), None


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


def _mapinfo(file: Path, folder: Path, encoding: str | None) -> Path:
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
    if encoding and (charset := _CHARSETS.get(codecs.lookup(encoding).name)):
        named = re.sub(rb"(?i)(charset\W+)neutral", rb"\1" + charset, main.read_bytes())
        main.write_bytes(named)
    if not is_native:
        _require_all_shapes(main, file.name)
    return main


def _require_all_shapes(mif: Path, name: str) -> None:
    """GDAL stops without a word where a .mif was cut short."""
    from pyogrio import read_info

    shapes = read_info(mif, encoding="latin-1", force_feature_count=True)["features"]
    lines = re.sub(rb'"[^"]*"', b"x", mif.with_suffix(".mid").read_bytes()).splitlines()
    if shapes < (rows := sum(bool(line.strip(b" \x1a")) for line in lines)):
        raise InputError(
            f"{name} is incomplete: it has {shapes} shapes, but its .mid has {rows} "
            "rows. Copy or export it again."
        )


def _json(file: Path, encoding: str | None) -> bytes:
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
    for i, feature in enumerate(features if isinstance(features, list) else [], 1):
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
                'the "crs" member, and pass crs=.'
            )
        kept["crs"] = crs
    return json.dumps(kept).encode()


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
