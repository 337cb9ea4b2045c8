"""The rule by which ids and join keys are compared."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..exceptions import AlignmentError
from .messages import listing

Keys = list[str | None]

# No exponents: "1E5" is more often a code than a number.
_NUMBER = re.compile(r"([+-]?)([0-9]+)(?:\.([0-9]*))?")
# The Census starts an id with its summary level, as in 0500000US01001.
_CENSUS_PREFIX = re.compile(r"^\s*[0-9]{3}[0-9A-Z]{2,4}US(?=\w)", re.IGNORECASE)
# Eurostat and Nomis can put a name after a code, as in "DE11:Stuttgart".
_NAME_AFTER = re.compile(r"(?<=\w) ?:.*[^\W\d].*")
# Word processors curl apostrophes, lengthen dashes and harden spaces.
_TYPED = str.maketrans("‘’“”‐‑–—\u00a0", "''\"\"---- ", "\u200b")


def canonical(values: Iterable[object]) -> list[str]:
    """Spell each id so that it compares equal to the same id from another file.

    A number loses its type and its padding zeros; text is trimmed and case-folded.
    Distinct ids such as ``"01"`` and ``"1"`` can collide, so try an exact match
    first, and check for collisions.

    Examples
    --------
    >>> canonical([1001, 1001.0, "01001", " 1001 ", " Ohio"])
    ['1001', '1001', '1001', '1001', 'ohio']
    """
    return [str(v) if type(v) is int else _spelling(v) for v in values]


def comparable_keys(units: pd.Series, wanted: pd.Series) -> tuple[Keys, Keys]:
    """A map's and a table's keys as they are compared; None where there is none."""
    units, wanted = (
        keys.astype(object).reset_index(drop=True) for keys in (units, wanted)
    )
    keys = _spelt_alike(units, wanted)
    for extra in _CENSUS_PREFIX, _NAME_AFTER:
        # Where both sides carry it, it tells a county from a city with the same code.
        if set(keys[0]).isdisjoint(filter(None, keys[1])):
            bare = [_without(extra, side) for side in (units, wanted)]
            if bare[0].equals(units) != bare[1].equals(wanted):
                keys = _spelt_alike(*bare)
    return keys


def _without(extra: re.Pattern[str], keys: pd.Series) -> pd.Series:
    bare = [extra.sub("", key) if isinstance(key, str) else key for key in keys]
    return pd.Series(bare, dtype=object)


def _spelt_alike(units: pd.Series, wanted: pd.Series) -> tuple[Keys, Keys]:
    left, right = (
        pd.Series(canonical(keys.where(keys.notna(), "")), dtype=object)
        for keys in (units, wanted)
    )
    # Where the map itself tells "01" from "1", only the exact spelling will do.
    distinct = left[~units.astype(str).duplicated()]
    exact = set(distinct[distinct.duplicated()]) - {""}
    unsure = right.isin(exact) & ~wanted.astype(str).isin(units.astype(str))
    spellings = units[left.isin(right[unsure])].astype(str).unique()
    if len(spellings) > 1:
        raise AlignmentError(
            f"The table's keys {listing(wanted[unsure].unique())} could each be "
            f"several of the map's {listing(spellings)}. Spell them as the map does."
        )
    first, second = (
        [f" {v}" if k in exact else k or None for v, k in zip(raw, keys, strict=True)]
        for raw, keys in ((units, left), (wanted, right))
    )
    return first, second


def as_typed(text: str) -> str:
    """Text with composed accents, and with the quotes and dashes of a keyboard."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).translate(_TYPED)


def _spelling(value: object) -> str:
    if isinstance(value, float | np.floating):
        if value.is_integer():
            return str(int(value))
        return np.format_float_positional(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if number := _NUMBER.fullmatch(text):
        sign, whole, fraction = number.groups("")
        digits = f"{whole.lstrip('0') or '0'}.{fraction}".rstrip("0").rstrip(".")
        return f"-{digits}" if sign == "-" and digits != "0" else digits
    return " ".join(as_typed(text.casefold()).split())
