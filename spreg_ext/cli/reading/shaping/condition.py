"""Which rows meet `--where`. As in SQL, a test of an empty cell meets none.

Each file is filtered before it is joined, so that its keys may repeat until then.
"""

import operator
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from fnmatch import translate
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ....exceptions import DataWarning, InputError, warn
from ....inputs.files import comparable_keys
from ....inputs.files.names import has_column, resolve_column
from ....inputs.keys import canonical
from ....inputs.messages import listing, require_column
from ....kernels.arrays import Mask
from .grammar import COMPARISONS, Node, parse

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod}
_WILDCARDS = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_FROM_A_JOIN = re.compile(r"_table(_[0-9]+)?$", re.IGNORECASE)


def conditions(texts: Sequence[str], columns: Sequence[Hashable]) -> list[Node]:
    """The parts of `--where` that must all hold.

    Examples
    --------
    >>> data = pd.DataFrame({"year": [2019, 2020, 2020], "State": ["AL", "AL", "GA"]})
    >>> parts = conditions(["year == 2020 and state != 'GA'"], list(data))
    >>> [meets(part, data).tolist() for part in parts]
    [[False, True, True], [True, True, False]]
    """
    waiting, parts = [_unquoted(parse(text), columns) for text in texts], []
    while waiting:
        node = waiting.pop()
        if node.kind == "and":
            waiting += node.parts
        elif not columns_in(node):
            years = [n.value for n in node.walk() if has_column(n.value, columns)]
            hint = f" Write `{years[0]}` for the column." if years else ""
            raise InputError(f"A part of --where names no column.{hint}")
        else:
            parts.append(node)
    return parts[::-1]


def columns_in(condition: Node) -> list[str]:
    """The names of columns, as they were typed."""
    return [node.value for node in condition.walk() if node.kind == "column"]


def meets(condition: Node, data: pd.DataFrame) -> Mask:
    """Marks the rows for which the condition is true."""
    truth = _truth(condition, data.reset_index(drop=True))
    return truth.to_numpy(bool, na_value=False)


def _unquoted(node: Node, columns: Sequence[Hashable], is_value: bool = False) -> Node:
    """Double quotes hold a column in QGIS and text in Python: the place decides."""
    if node.kind == "quoted":
        is_column = not is_value and has_column(node.value, columns)
        return replace(node, kind="column" if is_column else "text")
    compares = node.kind in ("==", "!=", "in", "like")
    parts = (
        _unquoted(p, columns, compares and i > 0) for i, p in enumerate(node.parts)
    )
    return replace(node, parts=tuple(parts))


def _truth(node: Node, data: pd.DataFrame) -> pd.Series:
    if node.kind in ("and", "or"):
        join = operator.and_ if node.kind == "and" else operator.or_
        return reduce(join, (_truth(part, data) for part in node.parts))
    if node.kind == "not":
        return ~_truth(node.parts[0], data)
    if node.kind not in (*COMPARISONS, "in", "like", "null"):
        if (values := _values(node, data)).dtype.kind != "b":
            raise InputError(
                f"--where needs a comparison for {values.name!r}, as in 'x > 0'."
            )
        return values.astype("boolean")
    left, others = _values(node.parts[0], data), node.parts[1:]
    known = left.notna()
    if node.kind == "null":
        return (~known).astype("boolean")
    constants = [part.value for part in others if part.kind in ("text", "number")]
    if node.kind in _ORDERS or (node.kind in ("==", "!=") and not constants):
        right = _values(others[0], data)
        known &= right.notna()
        if node.kind in _ORDERS:
            truth = _ORDERS[node.kind](*_ordered(left, right))
        else:
            truth = _keys(left, right) == _keys(right, left)
    elif len(constants) < len(others):
        raise InputError(f"After '{node.kind}', put text in quotes, as in 'AL'.")
    elif node.kind == "like":
        truth = _is_like(left, str(constants[0]))
    else:
        truth = _is_among(left, constants)
    return (~truth if node.kind == "!=" else truth).astype("boolean").mask(~known)


def _is_among(values: pd.Series, wanted: list[Any]) -> pd.Series:
    """Text that the column spells exactly so stands for no other spelling."""
    texts = values.map(str).astype(object)
    spelt = set(texts) if values.dtype.kind == "O" else set()
    loose = pd.Series([value for value in wanted if value not in spelt], dtype=object)
    exact = texts.isin(spelt.intersection(wanted))
    return exact | _keys(values, loose).isin(_keys(loose, values)) & values.notna()


def _values(node: Node, data: pd.DataFrame) -> pd.Series:
    if node.kind in ("text", "number"):
        kind = object if node.kind == "text" or abs(node.value) >= 2**63 else None
        return pd.Series([node.value] * len(data), dtype=kind, name=node.value)
    if node.kind == "arithmetic":
        total, *terms = (_numbers(_values(part, data)) for part in node.parts)
        with np.errstate(all="ignore"):
            for sign, term in zip(node.value, terms, strict=True):
                total = _SIGNS[sign](total.astype(float), term.astype(float))
        return total.rename("the arithmetic")
    try:
        column = data[resolve_column(node.value, data.columns, "--where")]
    except InputError as error:
        raise InputError(f"{error} If it is text, put it in quotes.") from None
    if column.dtype.name == "geometry":
        raise InputError("--where cannot use the geometry column.")
    return column.astype(object) if column.dtype.name == "category" else column


def _keys(values: pd.Series, other: pd.Series) -> pd.Series:
    """Values as keys compare: up to case, stray spaces and leading zeros."""
    if _holds_dates(values) or _holds_dates(other):
        return _dates(values)
    # The shortest spelling of a 32-bit float is what a GIS shows, and what is typed.
    cells = values.to_numpy(None if values.dtype == np.float32 else object)
    plain = (int(v) if isinstance(v, bool | np.bool_) else v for v in cells)
    return pd.Series(canonical(plain), dtype=object)


def _ordered(left: pd.Series, right: pd.Series) -> list[pd.Series]:
    if _holds_dates(left) or _holds_dates(right):
        return [_dates(left), _dates(right)]
    if any(side.dtype.kind in "iufb" for side in (left, right)):
        return [_numbers(left), _numbers(right)]
    return [side.map(str).astype(str).str.casefold() for side in (left, right)]


def _numbers(values: pd.Series) -> pd.Series:
    if values.dtype == np.float32:
        return values.astype(str).astype(float)
    if values.dtype.kind in "iuf":
        return values
    if values.dtype.kind == "b":
        return values.astype("Int64")
    numbers = pd.to_numeric(values.map(str).astype(object), errors="coerce")
    if (strays := values[numbers.isna() & values.notna()]).size:
        raise InputError(
            f"--where needs numbers for {values.name!r}, but finds {strays.iloc[0]!r}. "
            "Compare text with text in quotes, and numbers with numbers."
        )
    return numbers.astype(float) if numbers.dtype.kind == "O" else numbers


def _holds_dates(values: pd.Series) -> bool:
    return values.dtype.kind == "M" or pd.api.types.infer_dtype(values) == "date"


def _dates(values: pd.Series) -> pd.Series:
    """Times as their own clocks show them."""

    def moment(value: Any) -> Any:
        try:
            if _DATE.match(str(value)):
                return pd.Timestamp(value).tz_localize(None).as_unit("us")
        except ValueError:
            pass
        raise InputError(
            f"--where compares a column of dates with {value!r}. Write a date in "
            "quotes, as in '2020-12-31'."
        )

    moments = {value: moment(value) for value in values.dropna().map(str).unique()}
    return values.map(lambda value: moments.get(str(value))).astype("datetime64[us]")


def _is_like(values: pd.Series, pattern: str) -> pd.Series:
    glob = "".join(_WILDCARDS.get(c, c) for c in pattern)
    match = re.compile(translate(glob), re.IGNORECASE).match
    texts = canonical(values) if values.dtype.kind == "f" else map(str, values)
    return pd.Series([match(text) is not None for text in texts], dtype=bool)


class Choice:
    """The parts of the condition, and which of them are still to be applied.

    A name that the map and a table share means the side whose keys repeat, since that
    is the one with rows to choose among; where neither does, it means the map's.
    """

    def __init__(self, texts: Sequence[str], frames: Sequence[pd.DataFrame]) -> None:
        self.map, *self.tables = frames
        columns = list(dict.fromkeys(name for frame in frames for name in frame))
        self.parts = conditions(texts, columns)
        self.waiting = list(self.parts)
        # Otherwise the join would be refused first, for keys that still repeat.
        for name in (name for part in self.parts for name in columns_in(part)):
            if not (has_column(name, columns) or _FROM_A_JOIN.search(name)):
                _refuse_unknown(name, columns, frames)

    def before_join(
        self, units: pd.DataFrame, table: pd.DataFrame, keys: Sequence[Hashable]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of both sides that the next join needs."""
        tables, self.tables = self.tables, self.tables[1:]
        if not self.parts:
            return units, table
        left, right = (
            pd.Series(side, dtype=object)
            for side in comparable_keys(units[keys[0]], table[keys[1]])
        )
        ours = [
            part
            for part in self.waiting
            if _has(part, units)
            and (_repeats(left) or not any(_has(part, other) for other in tables))
        ]
        theirs = [
            part
            for part in self.parts
            if _has(part, table) and (_repeats(right) or not _has(part, self.map))
        ]
        self.waiting = [part for part in self.waiting if part not in ours + theirs]
        kept, rows = _meeting(ours, units), _meeting(theirs, table)
        if theirs:
            blank = table.iloc[:0].reset_index(drop=True).reindex([0])
            spared = all(meets(part, blank)[0] for part in theirs) & ~left.isin(right)
            lost = kept & ~(left.isin(right[rows].dropna()) | spared).to_numpy()
            _report(units[keys[0]][lost & ~_ruled_out(theirs, table, left, right)])
            kept &= ~lost
        # Rows of the units that were left out are not strays to be warned of.
        rows &= ~(right.isin(left.dropna()) & ~right.isin(left[kept])).to_numpy()
        _require_some(kept & rows.any(), self.parts, units, table)
        return units[kept], table[rows]

    def after_joins(self, data: pd.DataFrame) -> Mask:
        """Marks the rows that meet what no single file could settle."""
        return _meeting(self.waiting, data)


def telling_condition(frame: pd.DataFrame, keys: list[Hashable]) -> str:
    """An example, on the plainest column that varies among the rows of a key."""
    plain = frame.select_dtypes(["number", "object", "string", "category"])
    plain = plain.head(10_000).map(_shown)
    within = plain.groupby([frame[key].map(str) for key in keys])
    counts = plain.nunique()[within.nunique().max() > 1]
    counts = counts[counts <= len(plain) / 2]
    if counts.empty:
        return "year == 2020"
    name = counts.idxmin()
    spelt = name if str(name).isidentifier() else f"`{name}`"
    return f"{spelt} == {frame[name].dropna().map(_shown).tolist()[0]!r}"


def _refuse_unknown(
    name: str, columns: list[Hashable], frames: Sequence[pd.DataFrame]
) -> None:
    texts = (frame.select_dtypes(["object", "string", "category"]) for frame in frames)
    if any((frame.map(str) == name).any(axis=None) for frame in texts):
        raise InputError(
            f"There is no column {name!r} for --where. If it is a value, put it in "
            f"quotes: '{name}'."
        )
    require_column(name, columns, "--where")


def _has(part: Node, frame: pd.DataFrame) -> bool:
    return all(has_column(name, frame.columns) for name in columns_in(part))


def _repeats(keys: pd.Series) -> bool:
    return not keys.dropna().is_unique


def _meeting(parts: list[Node], frame: pd.DataFrame) -> Mask:
    rows = np.ones(len(frame), bool)
    for part in parts:
        rows &= meets(part, frame)
    _require_some(rows, parts, frame)
    return rows


def _require_some(rows: Mask, parts: list[Node], *frames: pd.DataFrame) -> None:
    if rows.any() or not parts:
        return
    held = {
        name: _held(frame[name].dropna())
        for frame in frames
        for name in frame
        if any(has_column(name, columns_in(part)) for part in parts)
    }
    facts = "".join(f" {name!r} holds {values}." for name, values in held.items())
    raise InputError(f"No row meets --where.{facts}")


def _held(values: pd.Series) -> str:
    if values.dtype.kind == "f" and values.nunique() > 6:
        return f"{values.min():g} to {values.max():g}"
    return listing(values.map(_shown).unique(), 6)


def _shown(value: object) -> object:
    return value if isinstance(value, int | float) else str(value)


def _ruled_out(
    parts: list[Node], table: pd.DataFrame, left: pd.Series, right: pd.Series
) -> Mask:
    """The units that fail a part which speaks of whole units, like `state == 'AL'`."""
    out = np.zeros(len(left), bool)
    for part in parts:
        met = meets(part, table)
        if not right[met].dropna().isin(right[~met]).any():
            out |= left.isin(right[~met].dropna()).to_numpy()
    return out


def _report(lost: pd.Series) -> None:
    if len(keys := lost.unique()):
        warn(
            f"{len(keys):,} of the map's units have no row in the table that meets "
            f"--where, and were left out: {lost.name} {listing(keys)}.",
            DataWarning,
        )
