"""From an xlsx workbook to rows of cells."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile
from zlib import error as ZlibError

from ....exceptions import InputError
from ...messages import listing, suggestion
from ..names import folded
from .cells import Row, is_number, tidy

_DAMAGE = (BadZipFile, ZlibError, ParseError, KeyError, OSError, TypeError, ValueError)


def sheet_rows(file: Path, sheet: str | int | None) -> list[Row]:
    """The rows that are not empty, from the named sheet or the only one with data."""
    with _opened(file, results=True) as book:
        pages = {page.title: page for page in book.worksheets}
        if sheet is None:
            titles = [t for t, page in pages.items() if page.sheet_state == "visible"]
            title = _only_table({t: _rows(pages[t], most=200)[0] for t in titles})
        else:
            title = _named(sheet, list(pages))
        rows, unset = _rows(pages[title])
    if unset:
        _refuse_formulas(file, title, unset)
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [None] * (width - len(cells))) for line, cells in rows]


@contextmanager
def _opened(file: Path, results: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    # From a stream, openpyxl ignores the extension. It warns only about styling.
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            book = load_workbook(stream, read_only=True, data_only=results)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state a wrong size
            yield book
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                "it is damaged, or not an xlsx workbook. Save it again as xlsx or CSV."
            ) from error


def _rows(page: Any, most: int | None = None) -> tuple[list[Row], set[str]]:
    """The rows, and the addresses of the cells that exist but hold no value."""
    rows, unset = [], set()
    for line, found in enumerate(page.iter_rows(max_row=most), 1):
        cells = [tidy(cell.value) for cell in found]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
        unset |= {
            cell.coordinate
            for cell in found
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
    return rows, unset


def _only_table(sheets: dict[str, list[Row]]) -> str:
    filled = [title for title, rows in sheets.items() if rows]
    tables = [title for title in filled if _has_data(sheets[title])] or filled
    if not tables:
        raise InputError("it is empty.")
    if len(tables) > 1:
        raise InputError(
            f"the sheets {listing(tables)} all hold data. Choose one with sheet=."
        )
    return tables[0]


def _has_data(rows: list[Row]) -> bool:
    """Whether a sheet is more than notes: two rows with a number and another cell."""
    wide = [cells for _, cells in rows if len(cells) - cells.count(None) > 1]
    return sum(any(map(is_number, cells)) for cells in wide) > 1


def _named(sheet: str | int, titles: list[str]) -> str:
    if found := [title for title in titles if folded(title) == folded(sheet)]:
        return sheet if isinstance(sheet, str) and sheet in found else found[0]
    raise InputError(f"it has no sheet named {sheet!r}. {suggestion(sheet, titles)}")


def _refuse_formulas(file: Path, title: str, unset: set[str]) -> None:
    with _opened(file, results=False) as book:
        for row in book[title].iter_rows():
            for cell in row:
                if cell.data_type == "f" and cell.coordinate in unset:
                    raise InputError(
                        f"cell {cell.coordinate} of sheet {title!r} has a formula but "
                        "no stored result. Open the file in a spreadsheet program "
                        "and save it again."
                    )
