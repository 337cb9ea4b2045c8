"""Tables as CSV, under names that no file of the user's has.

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
from .folder import REPORT

# A spreadsheet may also start a cell at a separator that is not ours.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[-=+@＝＋－＠])")
_RECEIPT = re.compile(r"^<!-- saved with (\w+\.csv), sha256 (\w+) -->$", re.MULTILINE)


def as_csv(table: pd.DataFrame) -> bytes:
    """The table, with an apostrophe wherever a spreadsheet would see a formula."""
    cells = table.map(lambda c: _FORMULA.sub(r"\1'", c) if isinstance(c, str) else c)
    text = cells.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def with_receipts(page: str, files: dict[str, bytes]) -> str:
    """The report, with a comment on each table that is saved beside it."""
    lines = (
        f"\n<!-- saved with {name}, sha256 {sha256(content).hexdigest()} -->"
        for name, content in files.items()
    )
    before, end, after = page.rpartition("</html>")
    return f"{before.rstrip()}{''.join(lines)}\n{end}{after}"


def earlier_tables(folder: Path, inputs: Iterable[Path]) -> list[str]:
    """The tables of the earlier results that are still as they were written."""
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
