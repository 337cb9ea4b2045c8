"""Which rows meet a condition. As in SQL, a test of an empty cell meets none."""

import operator
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from fnmatch import translate
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ....exceptions import InputError
from ....inputs.files.names import has_column, resolve_column
from ....inputs.keys import canonical
from ....kernels.arrays import Mask
from .grammar import COMPARISONS, Node, parse

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod}
_WILDCARDS = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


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
