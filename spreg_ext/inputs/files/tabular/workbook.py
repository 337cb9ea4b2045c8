"""From a workbook to rows of cells."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from ....exceptions import InputError, Note, option
from ...messages import listing
from ..formats import ARCHIVE_DAMAGE
from ..names import chosen_part
from ..paths import naming
from .cells import Row, is_number, tidy

# A formula whose result is text may rightly be empty.
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
# Sheets that describe the data, and have numbers of their own.
_ABOUT = re.compile(r"(table of )?contents|notes|cover.?sheet|.*metadata.*", re.I)


def sheet_rows(file: Path, sheet: str | int | None) -> list[Row]:
    """The rows that are not empty, from the named sheet or the only one with data."""
    from python_calamine import SheetVisibleEnum

    with _opened(file) as book:
        if sheet is None:
            shown = SheetVisibleEnum.Visible
            titles = [s.name for s in book.sheets_metadata if s.visible == shown]
            title = _only_table({t: _rows(book, t, most=200) for t in titles})
        else:
            title = chosen_part(book.sheet_names, sheet, "it", "sheet")
        _refuse_formulas(file, title, book.sheet_names.index(title))
        return _rows(book, title)


def sheet_names(file: Path) -> list[str]:
    """The titles of all the sheets."""
    with naming(file), _opened(file) as book:
        return list(book.sheet_names)


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        # From a stream, the format is found whatever the extension.
        with file.open("rb") as stream:
            yield CalamineWorkbook.from_filelike(stream)
    except BaseException as error:
        # The library's panics have no class that can be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (CalamineError, *ARCHIVE_DAMAGE))):
            raise
        raise InputError(
            "it is damaged, or too old or password-protected. Save it again as xlsx "
            "or CSV, without a password."
        ) from error


def _rows(book: Any, title: str, most: int | None = None) -> list[Row]:
    found = book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=most)
    rows = (Row(line, list(map(_cell, cells))) for line, cells in enumerate(found, 1))
    return [row for row in rows if row.filled]


def _cell(cell: Any) -> Any:
    if type(cell) is float and cell.is_integer() and abs(cell) < 1e18:
        return int(cell)
    return datetime(*cell.timetuple()[:3]) if type(cell) is date else tidy(cell)


def _only_table(sheets: dict[str, list[Row]]) -> str:
    filled = [title for title, rows in sheets.items() if rows]
    tables = [title for title in filled if _has_data(sheets[title])] or filled
    eurostat = ("Summary", "Structure") if "Sheet 1" in sheets else ()
    data = [t for t in tables if not (_ABOUT.fullmatch(t) or t in eurostat)]
    tables = data or tables
    if not tables:
        raise InputError("it is empty.")
    if len(tables) > 1:
        text = f"the sheets {listing(tables)} all hold data. Choose one with"
        raise InputError(
            Note("several_sheets", f"{text} {option('sheet=')}.", sheets=tables)
        )
    return tables[0]


def _has_data(rows: list[Row]) -> bool:
    """Whether a sheet is more than notes: two rows with a number and another cell."""
    wide = [cells for _, cells in rows if len(cells) - cells.count(None) > 1]
    return sum(any(map(is_number, cells)) for cells in wide) > 1


def _refuse_formulas(file: Path, title: str, position: int) -> None:
    """Programs that store no results number their sheets in order."""
    if not is_zipfile(file):
        return
    with ZipFile(file) as archive:
        member = f"xl/worksheets/sheet{position + 1}.xml"
        xml = archive.read(member) if member in archive.namelist() else b""
    if found := _UNCOMPUTED.search(xml):
        raise InputError(
            f"cell {found[1].decode()} of sheet {title!r} has a formula but no stored "
            "result. Open the file in a spreadsheet program and save it again."
        )
