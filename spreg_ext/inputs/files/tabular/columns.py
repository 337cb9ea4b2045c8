"""From columns of cells to columns of numbers or text."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, option, warn
from ...keys import canonical
from ...messages import listing, require_choice
from . import offices
from .cells import DASHES, Quoted, is_blank, parse_number, tidy

Cells = Sequence[Any]

# Fewer markers than among numbers: None is a category, and Nan a province.
_NO_TEXT = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"}
_OTHER = {".": ",", ",": "."}
_DIGITS = dict.fromkeys(map(ord, "-+0123456789eE\n"))
_CODE = re.compile(r"\n(?:0[0-9]+(?:\.[0-9]+)?|-?[0-9]{19,})\n")
_SURE_POINT = re.compile(r"^(?![-+]?[1-9][0-9]{0,2}\.[0-9]{3}$).*\.", re.MULTILINE)


class Notation:
    """What the user says of how a file writes numbers. See `read_table`."""

    def __init__(
        self, decimal: str | None = None, na_values: Any = None, zero_values: Any = None
    ) -> None:
        require_choice("decimal", decimal, [".", ",", None])
        self.decimal = decimal
        self.na_values, self.zero_values = _listed(na_values), _listed(zero_values)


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
    notation: Notation,
    *,
    comma_separated: bool = False,
    office: str | None = None,
) -> dict[Hashable, pd.Series]:
    """Give each column of tidied cells its type. `place` names a row in messages."""
    columns = {n: _replaced(c, notation.na_values, None) for n, c in columns.items()}
    readings, annotated = {}, {}
    for name, cells in columns.items():
        if holds_codes(cells):
            continue
        # In a column of names, a dash stays a dash.
        zeroed = _replaced(cells, notation.zero_values, "0")
        if (reading := read_numbers(zeroed)) is not None:
            columns[name] = cells = zeroed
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
    _warn_of_dashes(
        {n: columns[n] for n, r in readings.items() if not r.strays.size}, place
    )
    shown = {reading.mark for reading in readings.values() if reading.mark}
    marks = {notation.decimal} if notation.decimal else shown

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
                f"the cells, or list in {option('na_values=')} those that mean no "
                "value.",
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
        f"{cells[i]!r} in column {name!r}, {place(i)}, is ambiguous. Pass "
        f"{option('decimal', '.')} if it is {reading.values['.'][i]:g}, or "
        f"{option('decimal', ',')} if it is {reading.values[','][i]:g}."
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


def _warn_of_dashes(columns: Mapping[Any, Cells], place: Callable[[int], str]) -> None:
    """An office has two marks for no value, at most. Among more, a dash is one too."""
    found = {
        name: dash
        for name, cells in columns.items()
        for dash in DASHES
        if dash in cells and sum(map(is_blank, set(cells) - {None, *DASHES})) <= 2
    }
    if found:
        name, dash = next(iter(found.items()))
        dashes = sorted(set(found.values()))
        warn(
            f"The dash {dash!r} in {listing(found, 4)} was read as missing; one is at "
            f"{place(columns[name].index(dash))}. Many offices write it for zero: if "
            f"so, pass {option('zero_values', dashes)}; if not, "
            f"{option('na_values', dashes)}.",
            DataWarning,
        )


def _listed(values: Any) -> list[Any]:
    """An option may be None, one value or several."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


def _replaced(cells: Cells, values: list[Any], new: str | None) -> Cells:
    if not (markers := set(canonical(map(tidy, values)))):
        return cells
    pairs = zip(cells, canonical(cells), strict=True)
    return [new if cell is not None and key in markers else cell for cell, key in pairs]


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
