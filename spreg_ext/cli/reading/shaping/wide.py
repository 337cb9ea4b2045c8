"""From a column a period to a row a period."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ....exceptions import InputError
from ....inputs.files.names import folded, has_column
from ....inputs.messages import listing
from ....kernels.arrays import Indices

Columns = dict[Hashable, Hashable]  # by period

_YEAR = r"(?:1[6-9]|2[01])[0-9]{2}(?:[-_ ]?[qms][0-9]{1,2}|-[0-9]{2})?"
# R and Stata put a letter before a number. The World Bank repeats the year.
_BARE = re.compile(rf"(?:x|y|yr|_)?({_YEAR})(?: \[yr[0-9]{{4}}\])?")
_STEM = re.compile(rf"(.*?[^0-9])[ _.-]?({_YEAR}|[0-9]{{2}})")


def wide_columns(
    names: Sequence[str], frames: Sequence[pd.DataFrame]
) -> list[dict[str, Columns]]:
    """For each frame, the variables to be made from it.

    A name that starts no columns goes to the next frame whose columns are bare years.
    """
    found: list[dict[str, Columns]] = [{} for _ in frames]
    bare = [(i, at) for i, f in enumerate(frames) if (at := _by_period(_BARE, f))]
    for name in dict.fromkeys(names):
        stem, period = re.escape(folded(name)), rf"({_YEAR}|[0-9]{{1,8}})"
        pattern = re.compile(rf"{stem}[ _.-]?{period}|{period}[ _.-]?{stem}")
        named = [
            (i, at) for i, f in enumerate(frames) if (at := _by_period(pattern, f))
        ]
        if len(named) > 1:
            raise InputError(f"Several files have columns for --wide {name}. Keep one.")
        if not named and not bare:
            stems = [stem for frame in frames for stem in wide_stems(frame) if stem]
            choices = f" The choices are {listing(stems)}." if stems else ""
            raise InputError(
                f"--wide {name} needs columns such as {name}2019 and {name}2020, or a "
                f"table of its own with columns such as 2019 and 2020.{choices}"
            )
        i, columns = named[0] if named else bare.pop(0)
        found[i][name] = columns
    return found


def wide_stems(frame: pd.DataFrame) -> list[str]:
    """The names that seem to have a column a year. Bare years have the name ""."""
    names = (str(name).strip() for name in frame if not _BARE.fullmatch(folded(name)))
    stems = pd.Series([m[1] for name in names if (m := _STEM.fullmatch(name))])
    bare = sum(bool(_BARE.fullmatch(folded(name))) for name in frame)
    return [""] * (bare > 1) + stems[stems.duplicated()].unique().tolist()


def stacked(
    frame: pd.DataFrame, variables: dict[str, Columns], time: str
) -> tuple[pd.DataFrame, Indices]:
    """A row for each row and period, and the row that each came from."""
    rest = frame.drop(columns=[c for at in variables.values() for c in at.values()])
    for name in (time, *variables):
        if has_column(name, rest.columns):
            flag = "Choose another with --time" if name == time else "Rename it"
            raise InputError(f"--wide would make a second column {name!r}. {flag}.")
    periods = sorted({p for at in variables.values() for p in at}, key=_order)
    rows = np.repeat(np.arange(len(frame)), len(periods))
    order = np.arange(len(rows)).reshape(len(periods), -1).T.ravel()
    long = rest.iloc[rows].reset_index(drop=True)
    long[time] = periods * len(frame)
    for name, at in variables.items():
        filled = [frame[c] for c in at.values() if frame[c].notna().any()]
        empty = (
            (filled or [pd.Series([], dtype=float)])[0].iloc[:0].reindex(frame.index)
        )
        parts = [frame[at[p]] if p in at else empty for p in periods]
        parts = [part if part.notna().any() else empty for part in parts]
        long[name] = pd.concat(parts).iloc[order].reset_index(drop=True)
    return long, rows


def _by_period(pattern: re.Pattern[str], frame: pd.DataFrame) -> Columns:
    """The columns that fit, if there are several."""
    columns: Columns = {}
    for name in frame.columns:
        if found := pattern.fullmatch(folded(name)):
            text = found[found.lastindex or 1]
            period = int(text) if text.isdigit() else text.upper()
            if columns.setdefault(period, name) != name:
                raise InputError(
                    f"For --wide, the columns {listing([columns[period], name])} are "
                    "of the same period. Rename one."
                )
    return _with_centuries(columns) if len(columns) > 1 else {}


def _with_centuries(columns: Columns) -> Columns:
    """Years of two digits that pass a century, such as 90, 00 and 10, in full."""
    years = sorted(p for p in columns if isinstance(p, int) and p < 100)
    if len(years) < len(columns) or np.diff(years).max() <= 50:
        return columns
    first = years[np.diff(years).argmax() + 1]
    return {year + (1900 if year >= first else 2000): columns[year] for year in years}


def _order(period: Hashable) -> list[int]:
    return [int(digits) for digits in re.findall("[0-9]+", str(period))]
