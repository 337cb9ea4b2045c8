"""Put a set of files into a folder, all or none, and replace none of the user's.

`--overwrite` answers for the four names in `RESULTS`. Any other file is replaced only
if the earlier report lists its digest, which shows that it is ours and unchanged.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from itertools import count
from os.path import lexists
from pathlib import Path

import pandas as pd

from ...exceptions import DataWarning, InputError, warn
from ...inputs.files.paths import scratch_folder
from ...inputs.messages import listing

SUMMARY, COEFFICIENTS = "summary.txt", "coefficients.csv"
LAYER, STYLE, REPORT = "results.gpkg", "results.qml", "report.html"
MODEL = "model.spx"
RESULTS = (SUMMARY, COEFFICIENTS, LAYER, REPORT)

# A spreadsheet may also start a cell at a separator that is not ours.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[-=+@＝＋－＠])")
_RECEIPT = re.compile(r"(?m)^<!-- saved with (\w+\.(?:csv|qml|spx)), sha256 (\w+) -->$")


def require_room(folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot take the results, or where they would do harm."""
    with staging(folder):
        present = [folder / name for name in RESULTS if os.path.lexists(folder / name)]
    sources = [path for path in inputs if path.exists()]
    for path in present:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Move it, or choose another --out.")
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(
                f"{path} is an input, and the results would replace it. Choose "
                "another --out."
            )
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {listing(path.name for path in present)}. Pass "
            "--overwrite to replace earlier results, or choose another --out."
        )
    # SQLite would apply the old file's pending changes to the new one.
    for journal in (folder / f"{LAYER}-wal", folder / f"{LAYER}-journal"):
        if journal.exists():
            raise InputError(
                f"{folder / LAYER} seems open in another program, since {journal.name} "
                "lies beside it. Close it there, or choose another --out."
            )


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. Folders made for it go if they stay empty."""
    try:
        with ExitStack() as cleanup:
            for path in reversed([folder, *folder.parents]):
                if path.is_dir():
                    continue
                if os.path.lexists(path):
                    raise InputError(f"{path} is not a folder. Choose another name.")
                path.mkdir()
                cleanup.callback(_remove_if_empty, path)
            yield cleanup.enter_context(scratch_folder(folder))
    except OSError as error:
        text = f"Cannot write to {folder}: {error.strerror or error}."
        if isinstance(error, PermissionError):
            text += " If another program has one of its files open, close it there."
        raise InputError(text) from error


def publish(scratch: Path, outdated: Iterable[str] = ()) -> None:
    """Move the files of `staging` up and the outdated out, or else undo every move."""
    names = sorted({*outdated, *(file.name for file in scratch.iterdir())})
    earlier = scratch / "earlier"
    earlier.mkdir()
    with ExitStack() as undo:
        for name in names:
            place = scratch.parent / name
            for source, target in ((place, earlier / name), (scratch / name, place)):
                if os.path.lexists(source):
                    undo.callback(_move_back, source, target)
                    source.replace(target)
        undo.pop_all()


def _move_back(source: Path, target: Path) -> None:
    if not os.path.lexists(source):
        target.replace(source)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def as_csv(table: pd.DataFrame) -> bytes:
    """The table, with an apostrophe wherever a spreadsheet would see a formula."""
    cells = table.map(lambda c: _FORMULA.sub(r"\1'", c) if isinstance(c, str) else c)
    text = cells.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def with_receipts(page: str, files: dict[str, bytes]) -> str:
    """The report, with a comment on each file that is saved beside it."""
    lines = (
        f"\n<!-- saved with {name}, sha256 {sha256(content).hexdigest()} -->"
        for name, content in files.items()
    )
    before, end, after = page.rpartition("</html>")
    return f"{before.rstrip()}{''.join(lines)}\n{end}{after}"


def earlier_files(folder: Path, inputs: Iterable[Path]) -> list[str]:
    """The further files of the earlier results that are still as they were written."""
    if not (folder / REPORT).is_file():
        return []
    sources = [path for path in inputs if path.exists()]
    page = (folder / REPORT).read_text("utf-8", "replace")
    return [
        name
        for name, digest in _RECEIPT.findall(page)
        if (file := folder / name).is_file()
        and sha256(file.read_bytes()).hexdigest() == digest
        and not any(map(file.samefile, sources))
    ]


def free_name(wanted: str, folder: Path, earlier: list[str]) -> str:
    """The name, or a numbered one if the user has a file of that name."""
    names = (wanted.replace(".", f"_{i}.") if i > 1 else wanted for i in count(1))
    name = next(n for n in names if n in earlier or not lexists(folder / n))
    if name != wanted:
        warn(
            f"{folder / wanted} is not from the earlier results, or was changed "
            f"since. It was left as it is, and the new file is {name}.",
            DataWarning,
        )
    return name


def takes_style(folder: Path, earlier: list[str]) -> bool:
    """Whether the style's name is free. QGIS would not load it under another."""
    if STYLE in earlier or not lexists(folder / STYLE):
        return True
    warn(
        f"{folder / STYLE} is not from the earlier results, or was changed since. It "
        f"was left as it is, and QGIS will draw {LAYER} by it. For a new "
        "style, remove it and run this again.",
        DataWarning,
    )
    return False
