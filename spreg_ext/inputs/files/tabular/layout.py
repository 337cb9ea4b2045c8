"""Find the table among titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import zip_longest
from statistics import median_high
from typing import Any

from ....exceptions import DataWarning, InputError, warn
from ...messages import listing
from ..names import unused_name
from .cells import Row, is_blank, is_number

_SAMPLE = 200
_NOTE = re.compile(r"[#*©`]|(sources?|notes?|quelle|fuente)\b|[^:]+:( |$)", re.I)
TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|итого|合计|合計):?",
    re.I,
)


@dataclass(frozen=True)
class _Shape:
    """What a row of data looks like."""

    usual: int  # how many cells are filled
    numeric: list[int]  # the columns that mostly hold numbers

    @classmethod
    def of(cls, rows: list[Row]) -> "_Shape":
        # Titles stand at the top and notes at the bottom, and both are narrow.
        sample = rows[:: max(1, len(rows) // _SAMPLE)]
        with_numbers = [row for row in sample if any(map(is_number, row.cells))]
        if 4 * len(with_numbers) >= len(sample):
            sample = with_numbers
        numeric = []
        for j, cells in enumerate(zip_longest(*(row.cells for row in sample))):
            if 2 * sum(map(is_number, cells)) > sum(not is_blank(c) for c in cells):
                numeric.append(j)
        return cls(median_high(len(_filled(row)) for row in sample), numeric)

    def numbers(self, row: Row) -> list[Any]:
        """The numbers that a row has in the columns of numbers."""
        return [cell for cell in self._cells(row) if is_number(cell)]

    def labels(self, row: Row) -> list[Any]:
        """The texts that a row has in the columns of numbers."""
        return [c for c in self._cells(row) if not (is_blank(c) or is_number(c))]

    def _cells(self, row: Row) -> list[Any]:
        return [row.cells[j] for j in self.numeric if j < len(row.cells)]


def find_table(
    rows: list[Row], header_row: int | None, name: str
) -> tuple[dict[Hashable, list[Any]], list[int]]:
    """The cells of each column by its name, and the line of each row."""
    if not rows:
        raise InputError("it is empty.")
    shape = _Shape.of(rows)
    start = _find_header(rows, shape) if header_row is None else _at(rows, header_row)
    header = rows[start]
    # Files that were pasted together repeat their header.
    body = [
        row
        for row in rows[start + 1 :]
        if row.cells != header.cells and not all(map(is_blank, row.cells))
    ]
    _drop_footer(body, shape, name)
    while len(body) > 1 and _is_subheader(body[0], body[1:_SAMPLE], shape):
        _leave_out(body.pop(0), "a second header", name)
    if not body:
        raise InputError(f"no data follows the header on line {header.line}.")
    _refuse_ragged(header, body)
    return _columns(header, body), [row.line for row in body]


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if cell is not None]


def _at(rows: list[Row], line: int) -> int:
    for i, row in enumerate(rows):
        if row.line == line:
            return i
    raise InputError(
        f"header_row must be the number of a line that is not empty, counted from 1; "
        f"got {line!r}."
    )


def _find_header(rows: list[Row], shape: _Shape) -> int:
    sizes = [len(_filled(row)) for row in rows[:_SAMPLE]]
    if not shape.numeric:
        # A column of row names has no name of its own.
        unnamed = [len(row.cells) > 1 and row.cells[0] is None for row in rows]
        return next(
            (i for i, size in enumerate(sizes) if size + unnamed[i] >= shape.usual), 0
        )
    data = next(
        (
            i
            for i, size in enumerate(sizes)
            if shape.numbers(rows[i]) and size >= min(shape.usual, 3)
        ),
        len(sizes) - 1,
    )
    # The row above the data with most labels; of equals, the first after the last gap.
    gaps = [i for i in range(1, data) if rows[i].line > rows[i - 1].line + 1]
    best = max(
        range(data),
        key=lambda i: (
            len(shape.labels(rows[i])),
            sizes[i],
            sum(gap <= i for gap in gaps),
            -i,
        ),
        default=None,
    )
    size = 0 if best is None else sizes[best] + (rows[best].cells[0] is None)
    # Columns may be named by years or other numbers.
    years = all(re.fullmatch("[12][0-9]{3}", str(c)) for c in shape.numbers(rows[data]))
    if size < sizes[data] and (years or (shape.labels(rows[data]) and size < 2)):
        return data
    if best is None or 2 * size <= shape.usual:
        raise InputError(
            f"found no column names above line {rows[data].line} "
            f"({listing(_filled(rows[data]), 4)}). Add a header, or give its line "
            "with header_row=."
        )
    return best


def _is_subheader(row: Row, below: list[Row], shape: _Shape) -> bool:
    """Whether a row holds units or long names, and not data with stray text."""
    labels = shape.labels(row)
    if shape.numbers(row) or not labels:
        return False
    if row.cells[0] is None:
        return True
    recur = any(label in other.cells for other in below for label in labels)
    return len(set(labels)) > max(1, len(shape.numeric) / 2) and not recur


def _drop_footer(body: list[Row], shape: _Shape, name: str) -> None:
    while len(body) > 1 and shape.usual > 1:
        row, filled = body[-1], _filled(body[-1])
        first = str(filled[0])
        narrow = len(filled) <= max(1, shape.usual / 2) and not is_number(filled[0])
        apart = row.line > body[-2].line + 1 or len(row.cells) < len(body[0].cells)
        prose = apart or shape.labels(row) or len(first.split()) > 5
        marked = _NOTE.match(first)
        if narrow and ((marked and apart) if shape.numbers(row) else (marked or prose)):
            body.pop()
        elif _is_total(row, body):
            _leave_out(body.pop(), "a total", name)
        else:
            return


def _is_total(last: Row, body: list[Row]) -> bool:
    # A label that occurs higher up is a category.
    return any(
        TOTAL.fullmatch(str(cell)) and sum(cell in row.cells for row in body) == 1
        for cell in last.cells
    )


def _leave_out(row: Row, kind: str, name: str) -> None:
    warn(
        f"Line {row.line} of {name} ({listing(_filled(row), 3)}) looks like {kind}, "
        "and was left out.",
        DataWarning,
    )


def _refuse_ragged(header: Row, body: list[Row]) -> None:
    named = max(j for j, cell in enumerate(header.cells, 1) if cell is not None)
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for line, cells in body:
        fits = len(cells) in (named, max(named, usual))
        if not fits or any(cells[len(header.cells) :]):
            raise InputError(
                f"line {line} has {len(cells)} fields ({listing(cells, 4)}), but the "
                f"header on line {header.line} has {named}. Put quotes around cells "
                "that hold the separator, or set sep= or header_row=."
            )


def _columns(header: Row, body: list[Row]) -> dict[Hashable, list[Any]]:
    names = ["" if c is None else " ".join(str(c).split()) for c in header.cells]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(
            f"the header on line {header.line} has {listing(twice)} more than once. "
            "Give each column its own name."
        )
    columns: dict[Hashable, list[Any]] = {}
    found = zip_longest(*(row.cells for row in body))
    for j, (name, cells) in enumerate(zip(names, found, strict=False), 1):
        if name or any(cell is not None for cell in cells):
            columns[name or unused_name(f"column_{j}", names)] = list(cells)
    return columns
