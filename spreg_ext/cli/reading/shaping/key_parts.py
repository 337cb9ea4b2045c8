"""The key of a join, which may be in parts: `--on GEOID=state+county`."""

from collections.abc import Hashable
from itertools import product

import pandas as pd

from ....exceptions import AlignmentError, InputError
from ....inputs.files import comparable_keys, resolve_column
from ....inputs.files.names import has_column, unused_name
from ....inputs.keys import canonical
from ....inputs.messages import listing

MOST_PARTS = 5  # the spellings to try multiply with each part
MOST_ZEROS = 5  # that a part may have lost in all its rows
SEPARATORS = ("", "-", "_", " ", ".", ", ", "/")


def with_keys(
    units: pd.DataFrame, table: pd.DataFrame, on: str, hidden: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[Hashable]]:
    """Both sides and the names of their keys. A key in parts becomes a column."""
    left, _, right = (on, "", on) if has_column(on, units) else on.partition("=")
    ours = _parts(left, units.columns.difference(hidden, False), "the map's key")
    theirs = _parts(
        right or left, table.columns.difference(hidden, False), "the table's key"
    )
    if len(ours) == len(theirs) == 1:
        return units, table, [*ours, *theirs]
    if len(ours) == len(theirs):
        sides = (units[ours], table[theirs])
        own, other = (_spelt(side.apply(_bare), [0] * len(ours), "-") for side in sides)
    elif len(ours) == 1:
        own, other = None, _like(table[theirs], units[ours[0]])
    elif len(theirs) == 1:
        own, other = _like(units[ours], table[theirs[0]]), None
    else:
        raise InputError(f"--on {on} needs as many parts on both sides, or one whole.")
    names = [ours[0], theirs[0]]
    if own is not None:
        names[0] = name = "+".join(map(str, ours))
        units = units.assign(**{name: own})
    if other is not None:
        # The join keeps one of two keys that share a name.
        names[1] = name = unused_name(str(names[0]), table.columns)
        table = table.assign(**{name: other})
    return units, table, names


def _parts(text: str, columns: pd.Index, role: str) -> list[Hashable]:
    parts = [text] if has_column(text, columns) else text.split("+")
    if len(parts) > MOST_PARTS:
        raise InputError(f"A key may have {MOST_PARTS} parts at most; got {text!r}.")
    return list(dict.fromkeys(resolve_column(p, columns, role) for p in parts))


def _bare(values: pd.Series) -> pd.Series:
    return pd.Series(canonical(values), values.index, object).mask(values.isna())


def _as_text(values: pd.Series) -> pd.Series:
    if values.dtype.kind in "iuf":
        return _bare(values)
    return values.astype(object).map(lambda v: str(v).strip(), na_action="ignore")


def _spelt(parts: pd.DataFrame, widths: list[int], separator: str) -> pd.Series:
    """Padded and run together. A row that lacks a part has no key."""
    complete = parts.dropna()
    keys = [
        separator.join(map(str.zfill, row, widths))
        for row in complete.itertuples(index=False)
    ]
    return pd.Series(keys, complete.index, object).reindex(parts.index)


def _like(parts: pd.DataFrame, whole: pd.Series) -> pd.Series:
    """The parts in the spelling that matches most whole keys.

    County 1 of state 13 is 13001: a spreadsheet drops the zeros, and only the other
    side knows how many there were.
    """
    texts = parts.apply(_as_text)
    distinct = texts.dropna().drop_duplicates()
    known = pd.Series(whole.dropna().unique(), dtype=object, name=whole.name)
    best: dict[tuple[str | None, ...], tuple[list[int], str]] = {}
    most = 1
    for widths, separator in _spellings(distinct, known):
        keys = _spelt(distinct, widths, separator)
        theirs, ours = comparable_keys(known, keys)
        shared = (set(theirs) & set(ours)) - {None}
        if len(shared) > most:
            most, best = len(shared), {}
        if len(shared) == most:
            matches = tuple(key if key in shared else None for key in ours)
            best.setdefault(matches, (widths, separator))
    if len(best) != 1:
        fault = "in several ways" if best else "in no way"
        raise AlignmentError(
            f"The parts {listing(parts.columns)}, such as "
            f"{listing(distinct.head(3).itertuples(index=False, name=None))}, make up "
            f"the keys in {whole.name!r} ({listing(known, 3)}) {fault}. Check their "
            "order, or store them as text with their leading zeros."
        )
    return _spelt(texts, *best.popitem()[1])


def _spellings(parts: pd.DataFrame, whole: pd.Series) -> list[tuple[list[int], str]]:
    """The widths and separators that are worth a try."""
    keys = _as_text(whole)
    lengths = set(keys.str.len())
    choices = []
    for _, values in parts.items():
        longest = max(map(len, values), default=0)
        is_code = all(map(str.isdigit, values))
        choices.append(
            [0, *range(longest, longest + MOST_ZEROS + 1)] if is_code else [0]
        )
    spellings = []
    for separator in (s for s in SEPARATORS if any(s in key for key in keys)):
        room = max(lengths) - len(separator) * (len(choices) - 1)
        # Zeros before a whole number do not count, so the first part needs none.
        first = choices[0] if separator or not all(map(str.isdigit, keys)) else [0]
        for widths in product(first, *choices[1:]):
            if sum(widths) <= room and (
                separator or all(widths[1:]) or not any(widths)
            ):
                spellings.append((list(widths), separator))
    return spellings
