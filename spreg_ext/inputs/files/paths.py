"""From what the user typed to a local file."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex
from tempfile import mkdtemp

from ...exceptions import InputError
from ..messages import listing, suggestion

PathLike = str | os.PathLike[str]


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
            reason += f". Name a map in it: {listing(maps)}" * bool(maps)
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
