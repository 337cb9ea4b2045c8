"""Numbers that stand for "no value"."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...exceptions import DataWarning, option, warn
from ..messages import listing

# The Census's codes for medians and margins that it cannot give.
_CENSUS = -111111111.0 * np.array([2, 3, 5, 6, 8, 9])
# Also as single precision rounds them, and the smallest integers of 32 bits.
_SURE = np.r_[_CENSUS, _CENSUS.astype(np.float32), -666666700, -(2**31), 1 - 2**31]
# The largest numbers of single and double precision, and NetCDF's filler.
_HUGE = ((3.4e38, 3.41e38), (1e307, np.finfo(float).max), (9.969e36, 9.97e36))
# Surveys write 99, 998, -999.9, -777 and the like; sensors the limits of 16 bits.
_NINES = 10.0 ** np.arange(2, 11) - 1
_POSITIVE = np.r_[_NINES, _NINES - 1, _NINES + 0.9, _NINES + 0.99, 32767, 65535, 1e20]
_LIKELY = np.r_[_POSITIVE, -_POSITIVE, np.outer(_NINES / -9, [6, 7, 8]).ravel(), -32768]
_LIKELY = np.r_[_LIKELY, _LIKELY[abs(_LIKELY) < 1e6].astype(np.float32), _SURE]


def sure_codes(values: np.ndarray) -> np.ndarray:
    """Marks the values that nothing real could have beside the others."""
    found = np.zeros(len(values), bool)
    if (large := np.abs(values) > 2e8).any():
        size = np.abs(values[large])
        found[large] = np.any([(size >= a) & (size <= b) for a, b in _HUGE], axis=0)
        found[large] |= np.isin(values[large], _SURE)
    return found if not (values[~found] < -1e8).any() else found & (abs(values) > 1e30)


def likely_codes(values: np.ndarray) -> list[float]:
    """The usual codes, such as -9999, where they do not fit in with the rest."""
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return []
    # One that lies among real values shows only by being far the commonest.
    found = [c for c in (*_NINES[1:5], *-_NINES[:5]) if _is_spike(values, c)]
    found += [c for c in _far_ends(values) if c not in found]
    if not np.isin([values.min(), values.max()], [*_LIKELY, -1, -9]).any():
        return found
    coded = np.isin(values, _LIKELY) | (values == -1) | (values == -9)
    rest = np.unique(values[~coded])
    if len(rest) < 2:
        return found
    low, high = rest[[0, -1]]
    for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True):
        if code in (-1, -9):
            is_code = count > 1 and len(rest) > 9 and low >= 0 and rest[1] != 1
            is_code |= code == -9 and count > 1 and low >= 0
        elif code < 0:
            is_code = low >= 0 or low - code > high - low
        else:
            is_code = code - high > high - low and (count > 1 or code > 990)
        if is_code and code not in found:
            found.append(code)
    return found


def caution(name: Hashable, values: np.ndarray, likely: bool = False) -> str | None:
    """A sentence on the codes in a column that is about to be fitted, if it has any."""
    values = np.asarray(values, float).ravel()
    codes = list(np.unique(values[sure_codes(values)]))
    if not (codes := codes or (likely_codes(values) if likely else [])):
        return None
    return (
        f"{name!r} holds {_spelt(codes)} in {np.isin(values, codes).sum():,} of its "
        "rows, which looks like a code for no data but was used as a number. Replace "
        "it with NaN if it is one."
    )


def screen(frame: pd.DataFrame, name: str) -> None:
    """Make the sure codes of a file's columns missing, and warn of the likely ones."""
    sure: dict[Hashable, list[float]] = {}
    likely: dict[Hashable, list[float]] = {}
    for column, series in frame.items():
        if series.dtype.kind not in "if":
            continue
        values = series.to_numpy(float, na_value=np.nan)
        if (coded := sure_codes(values)).any():
            sure[column] = list(np.unique(values[coded]))
            frame[column] = with_room_for_gaps(series).mask(coded)
        if codes := likely_codes(values[~coded]):
            likely[column] = codes
    if sure:
        warn(
            f"{name} has the no-data code {_all(sure)} in {listing(sure)}. Those "
            "cells were read as missing.",
            DataWarning,
        )
    if likely:
        warn(
            f"{name} has {_all(likely)} in {listing(likely)}, unlike the other values. "
            "It was read as a number; if it means no data, list it in "
            f"{option('na_values=')}.",
            DataWarning,
        )


def with_room_for_gaps(column: pd.Series) -> pd.Series:
    """A column in a type that can hold a missing value and still lose no digit."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iub":
        return column
    if column.dtype.kind == "b" or (column.astype(float).abs() >= 2**53).any():
        return column.convert_dtypes()
    return column.astype(float)


def _far_ends(values: np.ndarray) -> list[float]:
    """The lowest or highest value, whatever its digits, if it is far from all others.

    It must repeat, since a skewed column's largest real value does not, or be huge.
    """
    low, high = values.min(), values.max()
    ends = [c for c in {low, high} if abs(c) >= 1e20 or np.sum(values == c) > 1]
    if not ends or len(rest := np.unique(values[~np.isin(values, ends)])) < 10:
        return []
    return sorted(c for c in ends if abs(c) / 50 > max(abs(rest[0]), abs(rest[-1])))


def _is_spike(values: np.ndarray, code: float) -> bool:
    if (count := np.count_nonzero(values == code)) < 3:
        return False
    counts = np.unique(values[(values != code) & (values != 0)], return_counts=True)[1]
    return bool(len(counts) > 9 and count >= 3 * counts.max())


def _all(codes: dict[Hashable, list[float]]) -> str:
    return _spelt(sorted({code for found in codes.values() for code in found}))


def _spelt(codes: list[float]) -> str:
    whole = (f"{c:.0f}" if c % 1 == 0 and abs(c) < 1e15 else f"{c:.7g}" for c in codes)
    return " and ".join(list(whole)[:6])
