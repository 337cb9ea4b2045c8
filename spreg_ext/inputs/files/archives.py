"""Take one map or table out of a zip or gzip archive."""

import gzip
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from ...exceptions import InputError
from ..messages import listing
from .formats import GZIP, ZIP, format_of
from .names import chosen_part
from .paths import PathLike, local_file, scratch_folder

# In order of preference: a map often comes with tables, and a table with notes.
_MAPS = (".shp .gpkg .geojson", ".gdb .fgb .kml .topojson .mif .tab")
_TABLES = (".csv .tsv .xlsx .xls .ods .dta .parquet", ".dbf", ".json", ".txt .dat")
_LAYERED = (".gpkg", ".gdb", ".kml", ".topojson", ".json", ".xlsx", ".xls", ".ods")
# What the Census and the World Bank put beside a table, and macOS beside anything.
_NOTES = re.compile(r"^\._|^metadata_|[-_]metadata[-_.]|table-notes|^readme", re.I)
_DAMAGE = (BadZipFile, gzip.BadGzipFile, EOFError, RuntimeError, zlib.error)


@contextmanager
def unpacked(
    path: PathLike, part: str | None, word: str
) -> Iterator[tuple[Path, str | None]]:
    """The file itself, or the one in an archive, and the layer or sheet left to find.

    `word` is what the caller's argument calls a part: "layer" or "sheet".
    """
    file = local_file(path)
    found = format_of(file)
    if found not in (ZIP, GZIP):
        yield file, part
        return
    with scratch_folder() as scratch:
        try:
            if found is ZIP:
                inner, part = _unzipped(file, part, word, scratch)
            else:
                inner = scratch / _plain(file.name.removesuffix(".gz"))
                with gzip.open(file) as source, inner.open("wb") as target:
                    shutil.copyfileobj(source, target)
        except _DAMAGE as error:
            raise InputError(f"Cannot unpack {file.name}: {error}.") from None
        yield local_file(inner), part


def members(file: Path, word: str) -> list[str]:
    """The maps in a zip, or else its tables. For a "sheet", tables come first."""
    try:
        with ZipFile(file) as archive:
            paths = [_dataset(member) for member in archive.namelist()]
    except _DAMAGE as error:
        raise InputError(f"Cannot unpack {file.name}: {error}.") from None
    data = [path for path in dict.fromkeys(paths) if not _NOTES.search(path.name)]
    for group in _TABLES + _MAPS if word == "sheet" else _MAPS + _TABLES:
        if found := [str(p) for p in data if p.suffix.lower() in group.split()]:
            return found
    raise InputError(
        f"{file.name} holds no map or table that can be read. It holds "
        f"{listing(map(str, dict.fromkeys(paths))) or 'nothing'}."
    )


def _unzipped(
    file: Path, part: str | None, word: str, folder: Path
) -> tuple[Path, str | None]:
    choices = members(file, word)
    is_inner = len(choices) == 1 and choices[0].lower().endswith(_LAYERED)
    name = chosen_part(choices, None if is_inner else part, file.name, word)
    chosen = PurePosixPath(name)
    inner = folder / (_plain(chosen.stem) + chosen.suffix.lower())
    with ZipFile(file) as archive:
        for member in archive.infolist():
            path = _dataset(member.filename)
            if member.is_dir() or not path.suffix or _stem(path) != _stem(chosen):
                continue
            target = inner.with_suffix(_plain(path.suffix.lower()))
            if target.suffix == ".gdb":
                target.mkdir(exist_ok=True)
                target /= _plain(re.split(r"[/\\]", member.filename)[-1]).lstrip(".")
            if not target.is_dir():
                with archive.open(member) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return inner, part if is_inner else None


def _dataset(member: str) -> PurePosixPath:
    """The path of a member, or of the geodatabase that it belongs to."""
    path = PurePosixPath(member.replace("\\", "/"))
    is_part = path.parent.suffix.lower() == ".gdb" and not path.name.startswith("._")
    return path.parent if is_part else path


def _stem(path: PurePosixPath) -> str:
    return str(path.parent / path.stem).lower()


def _plain(name: str) -> str:
    """A name that is legal in any folder."""
    return re.sub(r"[^\w. -]|^\.*$|\.\.", "_", name)[-60:]
