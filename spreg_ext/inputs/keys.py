"""The rule by which ids and join keys are compared."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd

from ..exceptions import AlignmentError
from .messages import listing

Keys = list[str | None]

# No exponents: "1E5" is more often a code than a number.
_NUMBER = re.compile(r"([+-]?)([0-9]+)(?:\.([0-9]*))?")
# The Census starts an id with its summary level, as in 0500000US01001.
_CENSUS_PREFIX = re.compile(r"^\s*[0-9]{3}[0-9A-Z]{2,4}US(?=\w)", re.IGNORECASE)
# A code and then a name, which holds a letter. The code is the group that matches.
_CODE_AND_NAME = re.compile(
    r"""
    (?: (.*?\w) \s?:                            # DE11:Stuttgart
      | (\S+) \s[-|]\s                          # Ala - Alabama
      | [\[(]? (\S*?[0-9][A-Za-z]*?|[A-Z][-A-Z]{1,5})
        (?: [\]).,;]?\s                         # 110001 Cabixi, [DEA] Westfalen
          | (?<=[0-9]) [-_,;] (?=[^\W\d_]{2}) )  # 110001-Cabixi
    ) .*[^\W\d_].*
    """,
    re.VERBOSE,
)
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


def bare_codes(values: Iterable[object]) -> list[object]:
    """Each id without the Census's prefix, and without a name after its code.

    Examples
    --------
    >>> bare_codes(["0500000US01001", "DE11:Stuttgart", "R7 - Bern", "New York", 7])
    ['01001', 'DE11', 'R7', 'New York', 7]
    """
    return [_without_prefix(_without_name(value)) for value in values]


def shared_codes(
    first: Iterable[object], second: Iterable[object]
) -> tuple[list[object], list[object]]:
    """Two sets of ids, cut to their codes where that lets them match.

    A name after the code, or the Census's prefix, is dropped if that more than doubles
    the matches, so a stray "3 bis" among plain codes is not taken for 3. Where both
    sides have names or prefixes, these must agree: they may be all that tells a county
    from a city with the same code. Compare the results by `canonical`.

    Examples
    --------
    >>> shared_codes([7, 9], ["09 - Chur", "07 - Bern"])
    ([7, 9], ['09', '07'])
    """
    ours, theirs = best = list(first), list(second)
    matches = _count_matches(ours, theirs)
    if 2 * matches >= min(len(set(ours)), len(set(theirs))):
        return best
    for cut in _without_prefix, _without_name:
        for pair in (list(map(cut, ours)), theirs), (ours, list(map(cut, theirs))):
            if (count := _count_matches(*pair)) > 2 * matches:
                best, matches = pair, count
    return best


def comparable_keys(units: pd.Series, wanted: pd.Series) -> tuple[Keys, Keys]:
    """A map's and a table's keys as they are compared; None where there is none."""
    known = (keys.astype(object).where(keys.notna(), "") for keys in (units, wanted))
    left, right = (pd.Series(keys, dtype=object) for keys in shared_codes(*known))
    return _spelt_alike(left, right)


def _count_matches(first: list[object], second: list[object]) -> int:
    return len(set(canonical(set(first))).intersection(canonical(set(second))) - {""})


def _without_prefix(key: object) -> object:
    return _CENSUS_PREFIX.sub("", key) if isinstance(key, str) else key


def _without_name(key: object) -> object:
    found = isinstance(key, str) and _CODE_AND_NAME.fullmatch(as_typed(key).strip())
    return found[found.lastindex or 0] if found else key


def _spelt_alike(units: pd.Series, wanted: pd.Series) -> tuple[Keys, Keys]:
    left, right = (pd.Series(canonical(keys), dtype=object) for keys in (units, wanted))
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
    if isinstance(value, datetime | np.datetime64):  # a day matches its text in a CSV
        return re.sub(r" 00:00:00(\+00:00)?$", "", str(pd.Timestamp(value)))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if number := _NUMBER.fullmatch(text):
        sign, whole, fraction = number.groups("")
        digits = f"{whole.lstrip('0') or '0'}.{fraction}".rstrip("0").rstrip(".")
        return f"-{digits}" if sign == "-" and digits != "0" else digits
    return " ".join(as_typed(text.casefold()).split())
