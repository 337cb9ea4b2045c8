"""From what the user typed to a local file, and what that file really is."""

import os
from pathlib import Path

from ...exceptions import InputError
from ..messages import suggestion

PathLike = str | os.PathLike[str]

_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"SQLite format 3\x00": "gpkg",
    b"\x00\x00\x27\x0a": "shp",
    b"\x1f\x8b": "gzip",
    b"%PDF-": "pdf",
    b"PAR1": "parquet",
}


def local_file(path: PathLike) -> Path:
    """The path of a local file that can be read and is not empty."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Expected the path of a file; got {type(path).__name__}.")
    if "://" in str(path):
        raise InputError(f"Only local files are read. Download {path} first.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's fails on "~$a.xlsx")
    try:
        with file.open("rb") as stream:
            empty = not stream.read(1)
    except FileNotFoundError:
        raise InputError(f"There is no file {file}.{_near_file(file)}") from None
    except OSError as error:
        reason = "it is a folder, not a file" if file.is_dir() else error.strerror
        raise InputError(f"Cannot open {file}: {reason}.") from None
    if empty:
        raise InputError(f"{file.name} is empty.")
    return file


def binary_kind(file: Path) -> str | None:
    """The binary format that the first bytes announce, whatever the extension."""
    with file.open("rb") as stream:
        start = stream.read(16)
    return next((k for mark, k in _SIGNATURES.items() if start.startswith(mark)), None)


def _near_file(file: Path) -> str:
    alike = sorted(
        other.name
        for other in file.parent.glob("*")
        if other.suffix.lower() == file.suffix.lower()
    )
    return f" {suggestion(file.name, alike)}" if alike else ""
