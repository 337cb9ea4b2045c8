"""From CSV and other delimited text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from ....exceptions import InputError
from .cells import Row, is_number, tidy_fields

# The comma loses ties, since it also stands in numbers and in prose.
_SEPARATORS = "\t;|,"
_SAMPLE = 200


def split_rows(text: str, sep: str | None) -> tuple[list[Row], str]:
    """The rows of a text that are not empty, and its separator."""
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise InputError(f"sep must be one character, such as ';'; got {sep!r}.")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() :]
    # The limit is shared by the process, and too low for a polygon in WKT.
    limit = csv.field_size_limit(2**31 - 1)
    try:
        sep = sep or _separator("\n".join(text.split("\n", _SAMPLE)[:_SAMPLE]))
        return list(_rows(text, sep)), sep
    finally:
        csv.field_size_limit(limit)


def _rows(text: str, sep: str) -> Iterator[Row]:
    if sep == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    elif '" ' in text:
        text = re.sub(f'" +(?=[{re.escape(sep)}\n]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for fields in reader:
            if any(cells := tidy_fields(fields)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        start = text.split("\n")[line - 1][:60]
        raise InputError(
            f"line {line} ({start!r}) has a quotation mark that is not closed at the "
            "end of its cell. Close it or remove it."
        ) from None


def _separator(sample: str) -> str:
    scores = {sep: _regular_rows(_sample_rows(sample, sep)) for sep in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    words = _sample_rows(sample, " ")
    numbers = any(is_number(cell) for row in words for cell in row.cells)
    if numbers and _regular_rows(words) == len(words) > 2 * scores[best]:
        return " "
    return best if scores[best] else ","


def _sample_rows(sample: str, sep: str) -> list[Row]:
    rows: list[Row] = []
    # A wrong separator trips over quotes; the rows before that still count.
    with suppress(InputError):
        rows.extend(_rows(sample, sep))
    return rows


def _regular_rows(rows: list[Row]) -> int:
    """How many rows have the usual number of fields, from where the table starts."""
    widths = [len(row.cells) for row in rows]
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return 0
    usual = counts.most_common(1)[0][0]
    starts = (i for i in range(len(widths)) if widths[i : i + 3] == [usual] * 3)
    return widths[next(starts, 0) :].count(usual)
