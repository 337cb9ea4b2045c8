"""From CSV and other delimited text to rows of cells."""

import csv
import io
import json
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from ....exceptions import InputError, option
from .cells import Quoted, Row, is_number, tidy, tidy_fields

# The comma loses ties, since it also stands in numbers and in prose.
_SEPARATORS = "\t;|,"
_SAMPLE = 200  # lines that choose the separator: more than any titles take
_FIELD_LIMIT_LOCK = threading.RLock()
# Marks quoted cells. No text that is read holds it.
_QUOTED = "\x01"


def split_rows(text: str, sep: str | None) -> tuple[list[Row], str]:
    """The rows of a text that are not empty, and its separator."""
    if sep is not None and not (
        isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'
    ):
        raise InputError(
            f"{option('sep')} must be one character, such as ';'; got {sep!r}."
        )
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() :]
    # The limit is shared by the process, and too low for a polygon in WKT.
    with _FIELD_LIMIT_LOCK:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            text = _with_row_names(text)
            sep = sep or _separator("\n".join(text.split("\n", _SAMPLE)[:_SAMPLE]))
            rows = list(_rows(text, sep))
            if '"' in text and any("NA" in row.cells for row in rows):
                _tell_na_from_text(rows, text, sep)
                rows = [row for row in rows if any(row.cells)]
            return rows, sep
        finally:
            csv.field_size_limit(limit)


def _with_row_names(text: str) -> str:
    """R's write.table starts each row with its name, and the header with nothing."""
    start = re.match(r'("[^"\n]*"([ \t,;])[^\n]*")\n("[^"\n]*"\2[^\n]*)', text)
    if not start:
        return text
    with suppress(csv.Error, ValueError):
        names, first = csv.reader([start[1], start[3]], delimiter=start[2])
        if len(first) == len(names) + 1 and first[-1].strip():
            # A decimal comma that is not quoted also adds a field.
            is_split = start[2] == "," and not re.fullmatch("[0-9]+", first[0])
            return text if is_split else f'""{start[2]}{text}'
    return text


def _tell_na_from_text(rows: list[Row], text: str, sep: str) -> None:
    """Where text is quoted, a bare NA is missing and a quoted one is Namibia."""
    field = f'(?<![^{re.escape(sep)}\n])"(?!"[^"])((?:[^"]|"")++")'
    marked = dict(_sample_rows(re.sub(field, f'"{_QUOTED}\\1', text), sep))
    body = [
        (cells, marked[line])
        for line, cells in rows[1:]
        if len(marked.get(line, ())) == len(cells)
    ]
    # A file that quotes every cell says nothing by it.
    if all(cell[0] == _QUOTED for _, marks in body for cell in marks if cell):
        return
    for j in {j for cells, _ in body for j, cell in enumerate(cells) if cell == "NA"}:
        column = [(c, str(m[j])[0] == _QUOTED) for c, m in body if j < len(c) and c[j]]
        lead = sum(2 * is_quoted - 1 for c, is_quoted in column if c[j] != "NA")
        found = [(cells, is_quoted) for cells, is_quoted in column if cells[j] == "NA"]
        if lead > 0 or any(is_quoted for _, is_quoted in found):
            for cells, is_quoted in found:
                cells[j] = Quoted("NA") if is_quoted else None


def json_rows(text: str) -> list[Row]:
    """The rows of a JSON list of lists, as the Census's API gives."""
    try:
        found = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None
    plain = str | bool | None
    if not all(type(r) is list and all(isinstance(c, plain) for c in r) for r in found):
        raise InputError("it holds JSON, but not rows. Save the table as CSV or xlsx.")
    rows = (Row(line, list(map(tidy, cells))) for line, cells in enumerate(found, 1))
    return [row for row in rows if row.filled]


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
