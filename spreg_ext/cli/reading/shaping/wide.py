"""From a column a period to a row a period."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, warn
from ....inputs.files.names import folded, has_column
from ....inputs.messages import listing
from ....kernels.arrays import Indices

Columns = dict[Hashable, Hashable]  # by period

# Up to 2199, or 2400 to 2699 in the Buddhist era; perhaps with a quarter or a month.
_YEAR = r"(?:1[6-9]|2[014-6])[0-9]{2}(?:[-_ ]?[qms][0-9]{1,2}|-[0-9]{2})?"
# Chinese, Japanese and Korean put no space after their word for "year".
_AROUND_YEAR = re.compile(rf"(?i)(.*?)(?<![0-9])({_YEAR})(?![0-9])(?:年度?|년도?)?(.*)")
_AROUND_TWO_DIGITS = re.compile(r"(.*[^0-9])([0-9]{2})()")
_PUNCTUATION = " _.,:-()[]"
# Text beside a year that names no variable: the letter that R, Stata and ArcGIS put
# before a number, the World Bank's repeat of the year, and words for "year".
_NO_NAME = re.compile(
    r"[xyf]?|yr[0-9]{4}|yr|[fc]y|year|a[nñ]o|anno|année|annee|an|jahr|jaar|år|rok|r"
    r"|év|yıl|yılı|tahun|năm|г|год|году|рік|р|έτοσ|ปี|พ.ศ|سنة|عام|سال|वर्ष"
)


def wide_columns(
    names: Sequence[str], frames: Sequence[pd.DataFrame]
) -> list[dict[str, Columns]]:
    """For each frame, the variables to be made from it.

    A name that no columns have goes to the next frame whose columns are bare years.
    """
    found: list[dict[str, Columns]] = [{} for _ in frames]
    stems = [_unnamed_stem(frame, names) for frame in frames]
    bare = [(i, at) for i, f in enumerate(frames) if (at := _by_period(stems[i], f))]
    for name in dict.fromkeys(names):
        named = [(i, at) for i, f in enumerate(frames) if (at := _by_period(name, f))]
        if len(named) > 1:
            raise InputError(f"Several files have columns for --wide {name}. Keep one.")
        if not named and not bare:
            known = [stem for frame in frames for stem in wide_stems(frame) if stem]
            choices = f" The choices are {listing(known)}." if known else ""
            raise InputError(
                f"--wide {name} needs columns such as {name}2019 and {name}2020, or a "
                f"table of its own with columns such as 2019 and 2020.{choices}"
            )
        i, columns = named[0] if named else bare.pop(0)
        found[i][name] = columns
        if stems[i] and not named:
            warn(
                f"--wide took {name!r} from {listing(columns.values(), 3)}.",
                DataWarning,
            )
    return found


def wide_stems(frame: pd.DataFrame) -> list[str]:
    """The names that seem to have a column a year. Bare years have the name ""."""
    stems = pd.Series([parts[0] for name in frame if (parts := _split(name))])
    return sorted(stems[stems.duplicated()].unique(), key=bool)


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


def _unnamed_stem(frame: pd.DataFrame, names: Sequence[str]) -> str:
    """The one text beside a frame's years, if it may be "year" in another script."""
    stem, *others = wide_stems(frame) or [""]
    return "" if others or stem.isascii() or has_column(stem, names) else stem


def _plain_digits(name: object) -> str:
    return re.sub(r"\d", lambda digit: str(int(digit[0])), str(name).strip())


def _split(name: Hashable) -> tuple[str, str] | None:
    """The variable and the period of a column: ("pop_est", "2019") for pop_2019_est."""
    text = _plain_digits(name)
    found = _AROUND_YEAR.fullmatch(text) or _AROUND_TWO_DIGITS.fullmatch(text)
    if not found:
        return None
    words = [found[i].strip(_PUNCTUATION) for i in (1, 3)]
    if found.re is _AROUND_YEAR:
        words = [word for word in words if not _NO_NAME.fullmatch(folded(word))]
    return "_".join(filter(None, words)), found[2]


def _by_period(variable: str, frame: pd.DataFrame) -> Columns:
    """The columns of a variable, or of bare years for "", if there are several."""
    stem, period = re.escape(folded(variable)), rf"({_YEAR}|[0-9]{{1,8}})"
    exact = re.compile(rf"{stem}[ _.-]?{period}|{period}[ _.-]?{stem}")
    periods = {
        name: found[found.lastindex or 1]
        for name in frame
        if variable and (found := exact.fullmatch(folded(_plain_digits(name))))
    }
    if len(periods) < 2:
        periods = {
            name: parts[1]
            for name in frame
            if (parts := _split(name)) and folded(parts[0]) == folded(variable)
        }
    columns: Columns = {}
    for name, text in periods.items():
        when = int(text) if text.isdigit() else text.upper()
        if columns.setdefault(when, name) != name:
            raise InputError(
                f"For --wide, the columns {listing([columns[when], name])} are of the "
                "same period. Rename one."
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
