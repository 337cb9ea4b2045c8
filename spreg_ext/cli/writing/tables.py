"""Tables as CSV, and the other files that must not replace one of the user's.

`--overwrite` answers for the four names in `RESULTS`. Any other file is replaced only
if the earlier report lists its digest, which shows that it is ours and unchanged.
"""

import re
from collections.abc import Iterable
from hashlib import sha256
from itertools import count
from os.path import lexists
from pathlib import Path

import pandas as pd

from ...exceptions import DataWarning, warn
from .folder import LAYER, REPORT, STYLE

# A spreadsheet may also start a cell at a separator that is not ours.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[-=+@＝＋－＠])")
_RECEIPT = re.compile(r"(?m)^<!-- saved with (\w+\.(?:csv|qml)), sha256 (\w+) -->$")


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


def free_name(stem: str, folder: Path, earlier: list[str]) -> str:
    """`stem.csv`, or a numbered name if the user has a file of that one."""
    names = (f"{stem}_{i}.csv" if i > 1 else f"{stem}.csv" for i in count(1))
    name = next(n for n in names if n in earlier or not lexists(folder / n))
    if name != f"{stem}.csv":
        warn(
            f"{folder / stem}.csv is not from the earlier results, or was changed "
            f"since. It was left as it is, and the new table is {name}.",
            DataWarning,
        )
    return name


def takes_style(folder: Path, earlier: list[str]) -> bool:
    """Whether the style's name is free. QGIS would not load it under another."""
    if STYLE in earlier or not lexists(folder / STYLE):
        return True
    warn(
        f"{folder / STYLE} is not from the earlier results, or was changed since. It "
        f"was left as it is, and QGIS will draw {LAYER} by it. For a style by "
        "residual, remove it and run this again.",
        DataWarning,
    )
    return False
