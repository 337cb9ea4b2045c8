"""What a file really is: by its first bytes, and else by its extension."""

import re
import zlib
from dataclasses import dataclass
from gzip import BadGzipFile
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from ...exceptions import InputError, advice


@dataclass(frozen=True)
class Format:
    """A format that is read holds a map, a table or weights. Others have a remedy."""

    name: str
    holds: str | None = None
    remedy: str = ""


SHAPEFILE = Format("shapefile", "map")
GEOPACKAGE = Format("GeoPackage", "map")
GEODATABASE = Format("File Geodatabase", "map")
GEOJSON = Format("GeoJSON or TopoJSON file", "map")
GEOPARQUET = Format("GeoParquet file", "map")
FLATGEOBUF = Format("FlatGeobuf file", "map")
MAPINFO = Format("MapInfo file", "map")
KML = Format("KML file", "map")
TEXT = Format("delimited text file", "table")
JSON_ROWS = Format("JSON table", "table")
EXCEL = Format("Excel workbook", "table")
OPENDOCUMENT = Format("OpenDocument spreadsheet", "table")
DBASE = Format("dBASE table", "table")
STATA = Format("Stata file", "table")
PARQUET = Format("Parquet file", "table")
FEATHER = Format("Arrow (Feather) file", "table")
WEIGHTS = Format("weights file", "weights")
MATLAB = Format("MATLAB file", "weights", "Only weights are read from one.")
ZIP = Format("zip archive", "archive")
GZIP = Format("gzip archive", "archive")

# What zipfile and gzip raise for a damaged, encrypted or unknown kind of archive.
ARCHIVE_DAMAGE = (
    BadZipFile,
    BadGzipFile,
    EOFError,
    RuntimeError,
    UnicodeError,
    zlib.error,
)

_AS_TABLE = "Save the table as CSV or xlsx."
_AS_MAP = "Export the layer from a GIS as a GeoPackage."
_RASTER = "Summarise it by your units (zonal statistics), and use that table."
_R = Format("R data file", remedy="Save it with write.csv or sf::st_write.")
_SAS = Format("SAS file", remedy=_AS_TABLE)
_WORD = Format("Word document", remedy=_AS_TABLE)
_NUMBERS = Format("Apple Numbers document", remedy=_AS_TABLE)
_PROJECT = Format("GIS project or style file, with no data of its own", remedy=_AS_MAP)
_ARCHIVE = Format("7z, rar, tar, bzip2, xz or zstd archive", remedy="Unpack it first.")
_SQLITE = Format("SQLite or SpatiaLite database", remedy=_AS_MAP)
_GRID = Format("raster", remedy=_RASTER)
_MARK = rb"(?:\xef\xbb\xbf)?\s*"

_SIGNATURES = {
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb"\x1f\x8b": GZIP,
    rb"\xd0\xcf\x11\xe0": EXCEL,
    rb"SQLite format 3\x00.{52}GP": GEOPACKAGE,
    rb"SQLite format 3\x00": _SQLITE,
    rb"\x00\x00\x27\x0a": SHAPEFILE,
    rb"fgb\x03": FLATGEOBUF,
    rb"PAR1\x15": PARQUET,
    rb"ARROW1\x00": FEATHER,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": STATA,
    _MARK + rb"(?i:!table\s|version +[0-9]+\s+(charset|delimiter|coordsys))": MAPINFO,
    _MARK + rb'\[\s*\[\s*"': JSON_ROWS,
    rb"%PDF-": Format("PDF document", remedy=_AS_TABLE),
    rb"\$FL[23]@": Format("SPSS file", remedy="Save it as Stata (.dta) or CSV."),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": _SAS,
    rb"RD[XA][23]\n|X\n\x00\x00\x00": _R,
    rb"....Standard (Jet|ACE) DB": Format("Access database", remedy=_AS_TABLE),
    rb"II[*+]\x00|MM\x00[*+]": Format("TIFF raster", remedy=_RASTER),
    rb"CDF[\x01\x02\x05]|\x89HDF": Format("NetCDF or HDF file", remedy=_RASTER),
    rb"MATLAB [57]": MATLAB,
    rb"\x89PNG\r\n|\xff\xd8\xff": Format("picture", remedy=_AS_TABLE),
    rb"\x80[\x02-\x05]": Format("Python pickle", remedy="Save it as Parquet or CSV."),
    rb"7z\xbc\xaf|Rar!\x1a|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": _ARCHIVE,
    rb".{257}ustar(\x00|  \x00)": _ARCHIVE,
    _MARK + rb"(<[?!][^>]*>\s*)*<(\w+:)?kml\b": KML,
}
_BY_MEMBER = {
    "xl/workbook.xml": EXCEL,
    "xl/workbook.bin": EXCEL,
    "content.xml": OPENDOCUMENT,
    "word/document.xml": _WORD,
    "Index/Document.iwa": _NUMBERS,
}
_SUFFIXES = {
    ".shp .shx .prj .cpg": SHAPEFILE,
    ".gpkg": GEOPACKAGE,
    ".geojson .topojson .json": GEOJSON,
    ".fgb": FLATGEOBUF,
    ".mif .mid": MAPINFO,
    ".kml": KML,
    ".dbf": DBASE,
    ".gal .gwt .kwt .swm": WEIGHTS,
    ".mat": MATLAB,
    ".gml": Format("GML file", remedy=_AS_MAP),
    ".gpx": Format("GPX file", remedy=_AS_MAP),
    ".dxf .dwg .dgn": Format("CAD drawing", remedy=_AS_MAP),
    ".osm .pbf": Format("OpenStreetMap extract", remedy=_AS_MAP),
    ".e00": Format("ArcInfo interchange file", remedy=_AS_MAP),
    ".geojsonl .geojsons": Format("GeoJSON sequence", remedy=_AS_MAP),
    ".gdbtable .gdbtablx": Format("part of a geodatabase", remedy="Give its folder."),
    ".px": Format("PC-Axis file", remedy="Download the table as CSV or xlsx."),
    ".fods": Format("flat OpenDocument file", remedy="Save it as .ods or CSV."),
    ".vrt .qgs .qml .lyrx": _PROJECT,
}
# These share their first bytes with formats that are read.
_OVERRULING = {
    ".rds .rda .rdata": _R,
    ".qgz .mxd .aprx .lyr": _PROJECT,
    ".doc": _WORD,
    ".img .grd": _GRID,
}


def format_of(file: Path) -> Format:
    """The format of a file. What is nothing else is taken for delimited text."""
    if file.is_dir():
        return GEODATABASE
    with file.open("rb") as stream:
        start = stream.read(4096)
    signed = (f for mark, f in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    found = _by_suffix(_OVERRULING, file) or next(signed, None)
    if found is _SQLITE and file.suffix.lower() == ".gpkg":
        return GEOPACKAGE
    if found is ZIP:
        return _zipped(file)
    if found is PARQUET and geo_metadata(file):
        return GEOPARQUET
    return found or _by_suffix(_SUFFIXES, file) or TEXT


def refusal(file: Path, found: Format, wanted: str) -> InputError:
    """The error for a file that is not the `wanted` map, table or weights."""
    article = "an" if re.match("[AEIO]|R |SPSS", found.name) else "a"
    start = f"{file.name} is {article} {found.name}"
    if found.holds in (None, "archive"):
        remedy = found.remedy or "Unpack it first."
        return InputError(f"{start}, which cannot be read as {wanted}. {remedy}")
    remedies = {
        "map": advice("Use read_map.", "Give it before the formula."),
        "weights": "Give it as the weights.",
    }
    remedy = found.remedy or remedies.get(found.holds, "")
    return InputError(f"{start}, not {wanted}. {remedy}".strip())


def _by_suffix(formats: dict[str, Format], file: Path) -> Format | None:
    suffix = file.suffix.lower()
    return next((f for known, f in formats.items() if suffix in known.split()), None)


def _zipped(file: Path) -> Format:
    try:
        with ZipFile(file) as archive:
            members = set(archive.namelist())
    except (*ARCHIVE_DAMAGE, ValueError):
        members = set()
    by_suffix = _by_suffix({".xlsx .xlsm .xlsb": EXCEL, ".ods": OPENDOCUMENT}, file)
    return next((f for m, f in _BY_MEMBER.items() if m in members), by_suffix or ZIP)


def geo_metadata(file: Path) -> bytes:
    """The JSON that makes a Parquet file GeoParquet, or nothing."""
    from pyarrow import ArrowException, parquet

    try:
        with file.open("rb") as stream:
            return (parquet.read_metadata(stream).metadata or {}).get(b"geo", b"")
    except (ArrowException, OSError, ValueError):
        return b""
