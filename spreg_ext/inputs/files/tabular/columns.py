"""From columns of cells to columns of numbers or text."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, warn
from ...keys import canonical
from ...messages import listing, require_choice
from . import offices
from .cells import Quoted, is_blank, parse_number, tidy

Cells = Sequence[Any]

# Fewer markers than among numbers: None is a category, and Nan a province.
_NO_TEXT = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"}
_OTHER = {".": ",", ",": "."}
_DIGITS = dict.fromkeys(map(ord, "-+0123456789eE\n"))
_CODE = re.compile(r"\n(?:0[0-9]+(?:\.[0-9]+)?|-?[0-9]{19,})\n")
_SURE_POINT = re.compile(r"^(?![-+]?[1-9][0-9]{0,2}\.[0-9]{3}$).*\.", re.MULTILINE)


@dataclass(frozen=True)
class Reading:
    """A column of mostly numbers, read with the decimal mark that fits it best."""

    values: dict[str, np.ndarray]  # by decimal mark; NaN where there is no number
    mark: str | None  # None if the cells fit both marks
    strays: np.ndarray  # the positions of the cells that are not numbers

    def has_losses(self) -> bool:
        """Whether some number is negative."""
        return any((values < 0).any() for values in self.values.values())

    def doubts(self) -> np.ndarray:
        """The positions of the cells whose value depends on the mark."""
        point, comma = self.values["."], self.values[","]
        return np.flatnonzero((point < comma) | (point > comma))


def typed_columns(
    columns: Mapping[Any, Cells],
    place: Callable[[int], str],
    *,
    decimal: str | None = None,
    na_values: Any = None,
    comma_separated: bool = False,
    office: str | None = None,
) -> dict[Hashable, pd.Series]:
    """Give each column of tidied cells its type. `place` names a row in messages."""
    require_choice("decimal", decimal, [".", ",", None])
    columns = {name: _without(cells, na_values) for name, cells in columns.items()}
    readings, annotated = {}, {}
    for name, cells in columns.items():
        if holds_codes(cells):
            continue
        reading = read_numbers(cells)
        if reading is None or reading.strays.size:
            meant = offices.annotations(cells, office)
        else:
            meant = offices.bounds(cells, office) if reading.has_losses() else {}
        if meant:
            annotated[name] = cells, meant
            columns[name] = [meant.get(cell, cell) for cell in cells]
            reading = read_numbers(columns[name])
        if reading:
            readings[name] = reading
    _warn_of_annotations(annotated, place)
    shown = {reading.mark for reading in readings.values() if reading.mark}
    marks = {decimal} if decimal else shown

    typed = {}
    for name, cells in columns.items():
        reading = readings.get(name)
        if reading is None:
            typed[name] = _as_text(cells)
        elif reading.strays.size:
            i = reading.strays[0]
            warn(
                f"Column {name!r} holds numbers, but {place(i)} has {str(cells[i])!r} "
                f"({reading.strays.size:,} such in all), so it stays text. Correct "
                "the cells, or list in na_values= those that mean no value.",
                DataWarning,
            )
            typed[name] = _as_text(cells)
        else:
            mark = _mark(name, cells, reading, marks, comma_separated, place)
            typed[name] = _as_numbers(cells, reading.values[mark])
    return typed


def holds_codes(cells: Cells) -> bool:
    """Whether numbers would lose something: leading zeros, or the last digits."""
    texts = "\n".join(cell for cell in cells if type(cell) is str)
    return bool(_CODE.search(f"\n{texts}\n"))


def read_numbers(cells: Cells) -> Reading | None:
    """Read a column as numbers, or return None if it is mostly something else."""
    if plain := _read_plain(cells):
        return plain
    blanks = set(filter(is_blank, set(cells)))
    if plain := _read_plain([None if cell in blanks else cell for cell in cells]):
        return plain
    distinct = [cell for cell in dict.fromkeys(cells) if cell not in blanks]
    parsed = {m: {c: n for c in distinct if (n := parse_number(c, m))} for m in ".,"}
    values = {}
    for mark, numbers in parsed.items():
        # 5% beside 0.05, or $5 beside €5, is not one scale. Zero fits any.
        units = Counter(unit for value, unit in numbers.values() if value)
        usual = max(units, key=units.__getitem__, default="")
        fit = {c: v for c, (v, unit) in numbers.items() if unit == usual or not v}
        values[mark] = np.array([fit.get(cell, np.nan) for cell in cells], float)
    counts = {mark: np.count_nonzero(~np.isnan(values[mark])) for mark in ".,"}
    best = max(counts, key=counts.__getitem__)
    filled = np.array([cell not in blanks for cell in cells], bool)
    strays = np.flatnonzero(filled & np.isnan(values[best]))
    # By kind as well as by count, since one marker may fill most of a column.
    if strays.size > counts[best] and 2 * len(parsed[best]) <= len(distinct):
        return None
    # Brackets throughout mark notes or standard errors, not losses.
    if distinct and all(str(cell).startswith("(") for cell in distinct):
        return None
    return Reading(values, best if counts["."] != counts[","] else None, strays)


def _read_plain(cells: Cells) -> Reading | None:
    """The quick way for the usual column: digits, with a sure mark or with none."""
    kinds = set(map(type, cells)) - {type(None)}
    text = "\n".join(filter(None, cells)) if kinds == {str} else ""
    mark = "," if "," in text else "."
    if not (text or kinds <= {int, float}) or text.translate(_DIGITS).strip(mark):
        return None
    if mark == ",":
        text, cells = text.replace(",", "."), [c and c.replace(",", ".") for c in cells]
    try:
        values = np.array(cells, object).astype(float)
    except ValueError:
        return None
    if "." not in text:
        return Reading({".": values, ",": values}, None, np.empty(0, int))
    if not _SURE_POINT.search(text):
        return None
    unread = np.full(len(cells), np.nan)
    return Reading({mark: values, _OTHER[mark]: unread}, mark, np.empty(0, int))


def _mark(
    name: Hashable,
    cells: Cells,
    reading: Reading,
    marks: set[str],
    comma_separated: bool,
    place: Callable[[int], str],
) -> str:
    """The decimal mark of a column: by its own cells, else by the file's `marks`."""
    if reading.mark:
        if _OTHER[reading.mark] in marks:
            _warn_of_own_mark(name, cells, reading.mark, place)
        return reading.mark
    if not (doubts := reading.doubts()).size:
        return "."
    if len(marks) == 1:
        return next(iter(marks))
    if comma_separated and not marks and not any("," in cells[i] for i in doubts):
        return "."
    i = doubts[0]
    raise InputError(
        f"{cells[i]!r} in column {name!r}, {place(i)}, is ambiguous. Pass decimal='.' "
        f"if it is {reading.values['.'][i]:g}, or decimal=',' if it is "
        f"{reading.values[','][i]:g}."
    )


def _warn_of_own_mark(
    name: Hashable, cells: Cells, mark: str, place: Callable[[int], str]
) -> None:
    """One mistyped cell could have decided the column against the rest of the file."""
    others = [parse_number(cell, _OTHER[mark]) for cell in cells]
    sure = next(c for c, other in zip(cells, others, strict=True) if c and not other)
    for i, (cell, other) in enumerate(zip(cells, others, strict=True)):
        if other and (own := parse_number(cell, mark)) and own != other:
            warn(
                f"Column {name!r} holds {sure!r}, so its decimal mark is {mark!r}, "
                f"unlike elsewhere. {cell!r} at {place(i)} was read as {own[0]:g}.",
                DataWarning,
            )
            return


def _warn_of_annotations(
    annotated: Mapping[Hashable, tuple[Cells, Mapping[str, str | None]]],
    place: Callable[[int], str],
) -> None:
    fates = {True: "were read as missing", False: "were read as plain numbers"}
    for is_missing, fate in fates.items():
        found = {
            name: chosen
            for name, (_, meant) in annotated.items()
            if (chosen := [c for c, v in meant.items() if (v is None) == is_missing])
        }
        if found:
            name, chosen = next(iter(found.items()))
            texts = dict.fromkeys(cell for cells in found.values() for cell in cells)
            warn(
                f"The cells {listing(texts, 4)} in {listing(found, 4)} {fate}. One is "
                f"at {place(annotated[name][0].index(chosen[0]))}; the source's notes "
                "say what they mean.",
                DataWarning,
            )


def listed(na_values: Any) -> list[Any]:
    """The values of `na_values`, which may be None, one value or several."""
    if isinstance(na_values, Iterable) and not isinstance(na_values, str):
        return list(na_values)
    return [] if na_values is None else [na_values]


def _without(cells: Cells, na_values: Any) -> Cells:
    if not (markers := set(canonical(map(tidy, listed(na_values))))):
        return cells
    keys = canonical(cells)
    return [None if k in markers else c for c, k in zip(cells, keys, strict=True)]


def _as_numbers(cells: Cells, values: np.ndarray) -> pd.Series:
    gaps = np.isnan(values)
    known = values[~gaps]
    if not np.all(np.isfinite(known) & (known == np.round(known))):
        return pd.Series(values)
    if np.all(np.abs(known) < 2**53):
        return pd.Series(values if gaps.any() else values.astype(np.int64))
    # Long ids have more digits than a float keeps.
    texts = [None if gap else str(cell) for cell, gap in zip(cells, gaps, strict=True)]
    if not all(re.fullmatch("[-+]?[0-9]{1,18}", text or "0") for text in texts):
        return pd.Series(values)
    whole = [text and int(text) for text in texts]
    return pd.Series(whole, dtype="Int64" if gaps.any() else np.int64)


def _as_text(cells: Cells) -> pd.Series:
    distinct = set(cells) - {None}
    others = distinct - _NO_TEXT
    # Among two-letter codes, NA is Namibia or North America.
    if all(re.fullmatch("[A-Z]{2}", str(cell)) for cell in others):
        others |= distinct & {"NA"}
    if "NA" in distinct and Quoted in set(map(type, cells)):
        cells, others = [c and str(c) for c in cells], others | {"NA"}
    cells = [cell if cell in others else None for cell in cells]
    if {str(cell).lower() for cell in others} <= {"true", "false"}:
        flags = [None if c is None else str(c).lower() == "true" for c in cells]
        return pd.Series(flags, dtype="boolean" if None in flags else bool)
    if len(set(map(type, others))) > 1:
        cells = [None if cell is None else str(cell) for cell in cells]
    return pd.Series(cells)
