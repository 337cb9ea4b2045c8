"""The habits of statistical offices: packed keys, flags, and symbols for no value."""

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

from .cells import Row, is_blank, is_number, tidy

# Withheld, unreliable or not applicable, in tables from anywhere.
_SYMBOL = re.compile(
    r"\[(?:[a-z]{1,2}|low)\]|\((?:X|NA|S|NM)\)|\*{1,5}|[/!#~•·]|\.[a-z]|n\.?p\.?|nd"
    r"|: ?(?:[a-z]{1,4}|C|[a-z]{0,4} ?@[CNP])"
    r"|(?i:suppressed|unreliable|confidential|not a(?:vail|pplic)able|no data)"
)
# These could as well be categories.
_LETTERS = {"x", "X", "F", "N", "c", "C", "z", "S", "s"}
_OWN = {"Census": {"N", "(D)", "D", "S", "X"}, "BEA": {"(D)", "(L)", "(T)"}}
_CENSUS_NAME = re.compile(r"GEO_ID$|.*!!|(?:[BCS][0-9]{4}\w*|DP[0-9]{2})_[0-9]+P?[EM]$")
_NOTED = re.compile(
    r"(.*[0-9%]) ?(?:\[(?:[a-z]{1,2}|note ?[0-9]+)\] ?|\(unreliable\))+", re.I
)
# Eurostat's flags, and after "@" how confidential the value is.
_FLAGGED = re.compile(r"(-?[0-9][0-9.,]*) \(?[bcdefimnprsuz]{0,4}(?: ?@[CNP])?\)?")
_SURELY_FLAGGED = re.compile(r"(-?[0-9]+[.,][0-9]+)(?: \(?[bcdefprsuz]{1,3}\)?|[Erp])")
_BOUND = re.compile(r"([0-9][0-9,]*(?:\.[0-9]+)?)[-+]")
# The ends of its scales of income, rent and house value, known in any file.
_CENSUS_BOUNDS = {"2,500-", "250,000+", "100-", "3,500+", "10,000-", "2,000,000+"}


def office_of(names: Iterable[Hashable]) -> str | None:
    """The office that columns of these names come from, if they tell."""
    texts = list(map(str, names))
    if any(map(_CENSUS_NAME.match, texts)):
        return "Census"
    return "BEA" if "geofips" in map(str.lower, texts) else None


def from_eurostat(rows: list[Row]) -> list[Row] | None:
    """The rows with plain columns of keys, or None if they are not Eurostat's."""
    first = str(rows[0].cells[0]) if rows else ""
    if packed := re.fullmatch(r"((?:\w+,)*\w+)\\(?:time|time_period|geo)", first, re.I):
        names = packed[1].split(",")
        keys = [names, *(str(row.cells[0] or "").split(",") for row in rows[1:])]
        return [
            Row(line, [*map(tidy, key), *[None] * (len(names) - len(key)), *cells[1:]])
            for key, (line, cells) in zip(keys, rows, strict=True)
        ]
    # Its workbooks name the rows' dimension on a line below the columns'.
    for i, (above, below) in enumerate(pairwise(rows[:30])):
        if above.cells[0] == "TIME" and str(below.cells[0]).startswith("GEO"):
            pairs = zip(above.cells, below.cells + above.cells, strict=False)
            width = sum(cell is not None for cell in below.cells)
            merged = [new if j < width else old for j, (old, new) in enumerate(pairs)]
            return [Row(above.line, merged), *rows[i + 2 :]]
    return None


def is_annotated(cell: Any) -> bool:
    """Whether a text is a value with a flag, or a symbol for none."""
    patterns = _SYMBOL, _NOTED, _FLAGGED, _SURELY_FLAGGED
    return isinstance(cell, str) and any(p.fullmatch(cell) for p in patterns)


def annotations(cells: Sequence[Any], office: str | None) -> dict[str, str | None]:
    """What each annotated cell stands for, if the column is otherwise numbers."""
    distinct = dict.fromkeys(cells)
    is_flagging = office == "Eurostat" or any(str(c)[:1] == ":" for c in distinct)
    flagged = _FLAGGED if is_flagging else _SURELY_FLAGGED
    letters = _LETTERS | _OWN.get(office or "", set())
    meant, values = bounds(cells, office), 0
    for cell in distinct:
        if is_blank(cell):
            continue
        if cell in meant or is_number(cell):
            values += 1
        elif not isinstance(cell, str):
            return {}
        elif _SYMBOL.fullmatch(cell) or cell in letters:
            meant[cell] = None
        elif value := _NOTED.fullmatch(cell) or flagged.fullmatch(cell):
            meant[cell], values = value[1], values + 1
        else:
            return {}
    if not meant.keys() & _LETTERS:
        return meant if values or office else {}
    # Categories repeat, and measurements seldom do.
    is_varied = 2 * values > sum(c not in meant and c is not None for c in cells)
    return meant if (values and office) or (values > 2 and is_varied) else {}


def bounds(cells: Sequence[Any], office: str | None) -> dict[str, str | None]:
    """The Census writes a median beyond its scale as "2,500-" or "250,000+"."""
    if office != "Census" and _CENSUS_BOUNDS.isdisjoint(cells):
        return {}
    found = {c for c in set(cells) if type(c) is str and c.endswith(("-", "+"))}
    found = set(filter(_BOUND.fullmatch, found))
    if found and office != "Census":
        among_numbers = any(map(is_number, set(cells) - found))
        found = found if among_numbers and found <= _CENSUS_BOUNDS else set()
    return {cell: cell[:-1].replace(",", "") for cell in found}
