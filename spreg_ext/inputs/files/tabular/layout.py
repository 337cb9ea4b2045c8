"""Find the table and its header among titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from statistics import median_high
from typing import Any

from ....exceptions import DataWarning, InputError, option, warn
from ...messages import listing
from ..names import unused_name
from .cells import Row, is_blank, is_number
from .offices import is_annotated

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
_SAMPLE = 200  # rows: enough to tell data from notes, and quick on any file
_TALLEST = 5  # rows that a stacked header may add above or below its main row


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like."""

    usual: int  # how many cells are filled
    numeric: list[int]  # the columns that mostly hold numbers

    @classmethod
    def of(cls, rows: list[Row]) -> "Shape":
        # Titles stand at the top and notes at the bottom, and both are narrow.
        sample = rows[:: max(1, len(rows) // _SAMPLE)]
        with_numbers = [row for row in sample if any(map(is_number, row.cells))]
        if 4 * len(with_numbers) >= len(sample):
            sample = with_numbers
        numeric = []
        for j, cells in enumerate(zip_longest(*(row.cells for row in sample))):
            if 2 * sum(map(is_number, cells)) > sum(map(_is_plain, cells)):
                numeric.append(j)
        return cls(median_high(len(row.filled) for row in sample), numeric)

    def numbers(self, row: Row) -> list[Any]:
        """The numbers that a row has in the columns of numbers."""
        return [cell for cell in self._cells(row) if is_number(cell)]

    def labels(self, row: Row) -> list[Any]:
        """The texts that a row has in the columns of numbers."""
        return [c for c in self._cells(row) if _is_plain(c) and not is_number(c)]

    def has_years(self, row: Row) -> bool:
        """Whether all the numbers of a row could be years."""
        return all(re.fullmatch("[12][0-9]{3}", str(c)) for c in self.numbers(row))

    def _cells(self, row: Row) -> list[Any]:
        return [row.cells[j] for j in self.numeric if j < len(row.cells)]


def find_table(
    rows: list[Row], header_row: int | Sequence[int] | None, name: str
) -> tuple[dict[Hashable, list[Any]], list[int]]:
    """The cells of each column by its name, and the line of each row."""
    if not rows:
        raise InputError("it is empty.")
    shape = Shape.of(rows)
    header, block = _find_header(rows, shape, header_row)
    # Files that were pasted together repeat their header.
    headers = [rows[i].cells for i in block]
    body = [
        row
        for row in rows[block.stop :]
        if row.cells not in headers and not all(map(is_blank, row.cells))
    ]
    _drop_footer(body, shape, name)
    while len(body) > 1 and _is_subheader(body[0], body[1:_SAMPLE], shape):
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
                f"that hold the separator, or set {option('sep=')} or "
                f"{option('header_row=')}."
            )


def _columns(header: Row, body: list[Row]) -> dict[Hashable, list[Any]]:
    names = ["" if c is None else " ".join(str(c).split()) for c in header.cells]
    names = [name.removesuffix(" 00:00:00") for name in names]  # a workbook's dates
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


def _find_header(
    rows: list[Row], shape: Shape, header_row: int | Sequence[int] | None
) -> tuple[Row, range]:
    """The names, and the positions of the rows that they were put together from."""
    if isinstance(header_row, Sequence) and header_row:
        given = [_at(rows, line) for line in header_row]
        block = range(min(given), max(given) + 1)
        return _stacked([rows[i] for i in block]), block
    first = last = _best(rows, shape) if header_row is None else _at(rows, header_row)
    header = rows[first]
    unnamed = any(j >= len(header.cells) or not header.cells[j] for j in shape.numeric)
    while last - first < _TALLEST and last + 2 < len(rows):
        below, so_far = rows[last + 1], _stacked(rows[first : last + 1]).cells
        pairs = zip_longest(so_far, below.cells)
        names_more = [not old for old, new in pairs if new is not None]
        is_header = _is_subheader(below, rows[last + 2 : last + _SAMPLE], shape)
        if _repeated(so_far) or (unnamed and any(names_more)):
            is_header |= _heads_years(below, rows[last + 2 : last + 4], shape)
        else:
            # Some offices write a merged cell's text in each of its rows.
            same = [a == b for a, b in zip(so_far, below.cells, strict=False)]
            is_header = all(same[:2]) and not all(same) and None not in so_far[:2]
        # pandas gives the names of an index a row of their own.
        is_index = last > first and all(names_more) and not shape.numbers(below)
        if not (is_header or is_index):
            break
        last += 1
    top = first
    while top and first - top < _TALLEST and _is_above(rows[top - 1], rows[top]):
        top -= 1
    if last > first or _repeated(header.cells):
        return _stacked(rows[top : last + 1], last > first), range(top, last + 1)
    if top < first and header_row is None:
        # A cell that is merged over several rows has its text in the first.
        both = zip(header.cells, _stacked(rows[top : first + 1]).cells, strict=False)
        names = [own if own is not None else up for own, up in both]
        header = header if _repeated(names) else Row(header.line, names)
    return header, range(first, first + 1)


def _is_subheader(row: Row, below: list[Row], shape: Shape) -> bool:
    """Whether a row holds units or long names, and not data with stray text."""
    if "Geographic Area Name" in row.cells:  # the Census's
        return True
    labels = shape.labels(row)
    if shape.numbers(row) or not labels:
        return row.cells[0] is None and _heads_years(row, below[:1], shape)
    if row.cells[0] is None:
        return True
    recur = any(label in other.cells for other in below for label in labels)
    if recur or len(set(labels)) <= len(shape.numeric) / 2:
        return False
    # One label may be a stray in a row of data, but such a row would have its code.
    columns = zip(row.cells, *(other.cells for other in below), strict=False)
    lacks_code = any(
        j not in shape.numeric and not _has_digit(own) and all(map(_has_digit, others))
        for j, (own, *others) in enumerate(columns)
    )
    return len(set(labels)) > 1 or "!!" in str(labels[0]) or lacks_code


def _has_digit(cell: Any) -> bool:
    return any(map(str.isdigit, str(cell)))


def _is_plain(cell: Any) -> bool:
    return not (is_blank(cell) or is_annotated(cell))


def _at(rows: list[Row], line: object) -> int:
    for i, row in enumerate(rows):
        if row.line == line:
            return i
    raise InputError(
        f"{option('header_row')} must be the number of a line that is not empty, "
        f"counted from 1; got {line!r}."
    )


def _best(rows: list[Row], shape: Shape) -> int:
    sizes = [len(row.filled) for row in rows[:_SAMPLE]]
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
    years = shape.has_years(rows[data])
    if size < sizes[data] and (years or (shape.labels(rows[data]) and size < 2)):
        return data
    # Each row of a stacked header may name only a few columns.
    above = zip_longest(*(row.cells for row in rows[max(gaps, default=0) : data]))
    if best is not None and sum(any(cells) for cells in above) >= shape.usual:
        return best
    if best is None or 2 * size <= shape.usual:
        raise InputError(
            f"found no column names above line {rows[data].line} "
            f"({listing(rows[data].filled, 4)}). Add a header, or give its line "
            f"with {option('header_row=')}."
        )
    return best


def _heads_years(row: Row, below: list[Row], shape: Shape) -> bool:
    is_years = len(shape.numbers(row)) > 1 and shape.has_years(row)
    return is_years and not all(map(shape.has_years, below))


def _is_above(row: Row, below: Row) -> bool:
    """Whether a row adjoins a header, and is neither a title nor a note."""
    starts = [
        next(j for j, c in enumerate(r.cells) if c is not None) for r in (row, below)
    ]
    is_title = len(row.filled) == 1 and starts[0] <= starts[1]
    is_note = str(row.filled[0]).endswith(":") or row.filled[0] == "#"
    return row.line + 1 == below.line and not (is_title or is_note)


def _repeated(cells: list[Any]) -> set[str]:
    counts = Counter(str(cell) for cell in cells if cell is not None)
    return {name for name, count in counts.items() if count > 1}


def _stacked(block: list[Row], spans: bool = False) -> Row:
    """One name a column: wrapped down the rows, or under names that span columns."""
    columns = [list(cells) for cells in zip_longest(*(row.cells for row in block))]
    names = list(map(_joined, columns))
    if (spans or _repeated(names)) and not _is_centred(columns):
        for left, column in pairwise(columns):
            # A span ends where this column has a name of its own.
            own = next((i for i, cell in enumerate(column) if cell is not None), 0)
            if any(cell is not None for cell in left[own:]):
                column[:own] = left[:own]
        names = list(map(_joined, columns))
    return Row(block[-1].line, names)


def _is_centred(columns: list[list[Any]]) -> bool:
    """Whether the upper names stand mid-way in their groups, whose ends are unknown."""
    twice = _repeated([column[-1] for column in columns])
    grouped = [column for column in columns if str(column[-1]) in twice]
    headed = [column for column in grouped if any(column[:-1])]
    return bool(headed) and headed[0][-1] != grouped[0][-1]


def _joined(cells: list[Any]) -> str | None:
    words = dict.fromkeys(str(cell) for cell in cells if cell is not None)
    return (
        re.sub(r"(?<=[a-z])-\n(?=[a-z])", "", "\n".join(words)).replace("\n", " ")
        or None
    )
