"""From what the user typed to a local file, taken out of its zip or gzip archive."""

import gzip
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from secrets import token_hex
from tempfile import mkdtemp
from zipfile import ZipFile

from ...exceptions import InputError
from ..messages import listing, suggestion
from .formats import ARCHIVE_DAMAGE, GZIP, ZIP, format_of
from .names import chosen_part

PathLike = str | os.PathLike[str]
# In order of preference: a map often comes with tables, and a table with notes.
_MAPS = (".shp .gpkg .geojson", ".gdb .fgb .kml .topojson .mif .tab")
_TABLES = (".csv .tsv .xlsx .xls .ods .dta .parquet", ".dbf", ".json", ".txt .dat")
_LAYERED = (".gpkg", ".gdb", ".kml", ".topojson", ".json", ".xlsx", ".xls", ".ods")
# What the Census and the World Bank put beside a table, and macOS beside anything.
_NOTES = re.compile(r"^\._|^metadata_|[-_]metadata[-_.]|table-notes|^readme", re.I)


def local_file(path: PathLike) -> Path:
    """The path of a local file that can be read and is not empty, or a geodatabase."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Expected the path of a file; got {type(path).__name__}.")
    if "://" in str(path):
        raise InputError(f"Only local files are read. Download {path} first.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's fails on "~$a.xlsx")
    try:
        if file.is_dir() and any(file.glob("*.gdbtable")):
            return file
        with file.open("rb") as stream:
            empty = not stream.read(1)
    except FileNotFoundError:
        raise InputError(f"There is no file {file}.{_near_file(file)}") from None
    except OSError as error:
        reason = error.strerror
        if file.is_dir():
            maps = sorted(p.name for p in file.glob("*") if p.suffix.lower() == ".shp")
            reason = "it is a folder, not a file"
            if maps:
                reason += f". Name a map in it: {listing(maps)}"
        raise InputError(f"Cannot open {file}: {reason}.") from None
    if empty:
        raise InputError(f"{file.name} is empty.")
    return file


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the name of a file before the errors about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {file.name}: {error}") from error.__cause__


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A folder for drafts, among the system's or in `parent`, that is then removed.

    On Windows, files that are moved out of a folder of tempfile's stay private to
    their owner, and a virus scanner may still hold a file when the folder goes.
    """
    if parent is None:
        folder = Path(mkdtemp())
    else:
        (folder := parent / f".spreg-ext-{token_hex(4)}").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _near_file(file: Path) -> str:
    alike = sorted(
        other.name
        for other in file.parent.glob("*")
        if other.suffix.lower() == file.suffix.lower()
    )
    return f" {suggestion(file.name, alike)}" if alike else ""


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
        except ARCHIVE_DAMAGE as error:
            raise InputError(f"Cannot unpack {file.name}: {error}.") from None
        yield local_file(inner), part


def members(file: Path, word: str) -> list[str]:
    """The maps in a zip, or else its tables. For a "sheet", tables come first."""
    try:
        with ZipFile(file) as archive:
            paths = [_dataset(member) for member in archive.namelist()]
    except ARCHIVE_DAMAGE as error:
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
