"""Which columns could tell a file's rows apart."""

import re
from itertools import combinations

import pandas as pd

_CODE = re.compile(r"fips|geo_?id|nuts|iso|code|key|(^|[^a-z])id|id$", re.IGNORECASE)
_COUNTER = re.compile(r"fid|objectid|ogc_fid|index|unnamed.*", re.IGNORECASE)
_PERIOD = re.compile(r"year|yr|time|date|period|month|quarter", re.IGNORECASE)
MOST_PAIRED = 15  # columns; each of their 105 pairs costs a pass over the rows


def likely_keys(table: pd.DataFrame) -> list[str]:
    """The complete columns of distinct codes or names, the likeliest first.

    Examples
    --------
    >>> likely_keys(pd.DataFrame({"pop": [5, 9], "name": ["a", "b"], "FIPS": [1, 3]}))
    ['FIPS', 'name']
    """
    unique = [name for name in _candidates(table) if table[name].is_unique]
    # Counts, such as a population, are often distinct by accident.
    named = [name for name in unique if _rank(table[name]) < 3]
    return named or ([] if likely_pairs(table) else unique)


def likely_pairs(table: pd.DataFrame) -> list[str]:
    """Two columns that are a key together, as a unit and a period are."""
    sizes = {name: table[name].nunique() for name in _candidates(table)}
    repeating = [name for name, size in sizes.items() if size < len(table) / 1.5]
    repeating.sort(key=lambda name: not _PERIOD.search(name))
    pairs = [
        (b, a) if _PERIOD.search(a) else (a, b)
        for a, b in combinations(repeating[:MOST_PAIRED], 2)
        # Any two columns of many values are distinct together, by accident.
        if len(table) <= sizes[a] * sizes[b] <= 3 * len(table)
        and not table.duplicated([a, b]).any()
    ]
    return [f"{a} and {b}" for a, b in pairs[:2]]


def _candidates(table: pd.DataFrame) -> list[str]:
    kinds = ("string", "integer", "categorical", "date", "datetime64")
    names = [
        str(name)
        for name, values in table.items()
        if pd.api.types.infer_dtype(values) in kinds and not values.hasnans
    ]
    return sorted(names, key=lambda name: _rank(table[name]))


def _rank(values: pd.Series) -> int:
    if _COUNTER.fullmatch(str(values.name)):
        return 2
    if _CODE.search(str(values.name)):
        return 0
    return 3 if values.dtype.kind in "iu" else 1
