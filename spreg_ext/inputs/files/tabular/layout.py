"""Find the table among titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import zip_longest
from typing import Any

from ....exceptions import DataWarning, InputError, warn
from ...messages import listing
from ..names import unused_name
from .cells import Row, is_blank, is_number
from .header import SAMPLE, Shape, find_header, is_subheader

# What offices write above a legend of several columns, or above numbered notes.
_LEGEND = re.compile(
    r"_{5,}|(special values?|(available|observation) flags|footnotes|symbol legend):?",
    re.I,
)
_NOTE = re.compile(r"[#*©`]|(sources?|notes?|quelle|fuente)\b|[^:]+:( |$)", re.I)
# What offices write, again and again, over a column about the one to its left.
_QUALIFIER = re.compile(r"%|per ?cent(age)?|flags?|moe|margin of error", re.I)
TOTAL = re.compile(
    r"(grand |column )?(totals?|totale|totaal|sum|summe"
    r"|gesamt|insgesamt|итого|合计|合計):?",
    re.I,
)


def find_table(
    rows: list[Row], header_row: int | Sequence[int] | None, name: str
) -> tuple[dict[Hashable, list[Any]], list[int]]:
    """The cells of each column by its name, and the line of each row."""
    if not rows:
        raise InputError("it is empty.")
    shape = Shape.of(rows)
    header, block = find_header(rows, shape, header_row)
    # Files that were pasted together repeat their header.
    headers = [rows[i].cells for i in block]
    body = [
        row
        for row in rows[block.stop :]
        if row.cells not in headers and not all(map(is_blank, row.cells))
    ]
    _drop_footer(body, shape, name)
    while len(body) > 1 and is_subheader(body[0], body[1:SAMPLE], shape):
        _leave_out(body.pop(0), "a second header", name)
    if not body:
        raise InputError(f"no data follows the header on line {header.line}.")
    _refuse_ragged(header, body)
    columns = _columns(header, body)
    if len(block) > 1 and not isinstance(header_row, Sequence):
        warn(
            f"The header of {name} runs from line {rows[block.start].line} to line "
            f"{header.line}. Put together, its names are {listing(columns, 12)}.",
            DataWarning,
        )
    return columns, [row.line for row in body]


def _drop_footer(body: list[Row], shape: Shape, name: str) -> None:
    for i in range(len(body) - 1, 0, -1):
        if len(body[i].filled) > 2 and shape.numbers(body[i]):
            break
        if len(body[i].filled) == 1 and _LEGEND.fullmatch(str(body[i].filled[0])):
            del body[i:]
    while len(body) > 1 and shape.usual > 1:
        row, filled = body[-1], body[-1].filled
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
        f"Line {row.line} of {name} ({listing(row.filled, 3)}) looks like {kind}, "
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
    for j, name in enumerate(given := list(names)):
        if j and _QUALIFIER.fullmatch(name) and given.count(name) > 1:
            names[j] = f"{names[j - 1]} {name}"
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
