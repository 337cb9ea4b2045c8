"""Columns of any type, as fields that a GeoPackage holds without loss."""

import json
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute
from pyarrow import types as kinds

_HELD = (
    kinds.is_boolean,
    kinds.is_integer,
    kinds.is_floating,
    kinds.is_date32,
    kinds.is_binary,
    kinds.is_large_binary,
)
_MARKS = (b"GDAL:OGR:type", b"GDAL:OGR:subtype", b"GDAL:OGR:width")
_CONVERSION = (pa.ArrowException, OverflowError, ValueError, TypeError)


class Field(NamedTuple):
    """A column, with GDAL's marks for what Arrow's types cannot say."""

    values: pa.Array
    marks: dict[bytes, bytes] | None = None

    @classmethod
    def of(cls, table: Any, name: Any) -> "Field":
        """A stored column, without the constraints that repeated rows would break."""
        values, marks = table[name].combine_chunks(), table.field(name).metadata or {}
        if kinds.is_dictionary(values.type) and b"GDAL:OGR:domain_name" in marks:
            values = values.indices  # the codes, which are what the file stores
        # Arrow cannot take rows from its view types.
        if kinds.is_string_view(values.type):
            values = values.cast(pa.string())
        elif kinds.is_binary_view(values.type):
            values = values.cast(pa.binary())
        if not kinds.is_string(values.type):
            return cls(values)
        return cls(values, {key: marks[key] for key in _MARKS if key in marks})


def as_arrow(values: pd.Series) -> pa.Array:
    """A column of a frame. One that has no single type becomes text."""
    if values.dtype.name == "geometry":
        values = values.to_wkt(rounding_precision=-1)
    try:
        return pa.array(values, from_pandas=True)
    except _CONVERSION:
        return _text(values.astype(object).where(values.notna(), None))


def as_field(values: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, str | None]:
    """The values in a type of the format's, and what they were if it lacks theirs."""
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    kind = values.type
    if kinds.is_dictionary(kind):
        return as_field(values.dictionary_decode())[0], "categories, as their labels"
    if (name := getattr(kind, "extension_name", None)) is not None:
        if name == "arrow.json":
            return values, None
        cells = values.to_pandas() if name.startswith("pandas.") else values.to_pylist()
        blanks = values.is_null().to_pylist()
        cells = [None if b else cell for cell, b in zip(cells, blanks, strict=True)]
        return _text(cells), f"{name.rpartition('.')[2]} values, as text"
    if kinds.is_null(kind):
        return values.cast(pa.string()), None
    if kinds.is_string(kind) or kinds.is_large_string(kind):
        if compute.any(compute.match_substring(values, "\0")).as_py():
            return _text(values.to_pylist()), "null characters, spelt out"
        return values, None
    if (same := _same_values(values)) is not None:
        return same, "decimals, as real numbers" if kinds.is_decimal(kind) else None
    if kinds.is_timestamp(kind) or kinds.is_time(kind):
        what = "times of day" if kinds.is_time(kind) else "exact times"
        if getattr(kind, "tz", None):  # on Windows, Arrow knows no time zones
            utc = values.cast(pa.timestamp(kind.unit)).cast(pa.string())
            return compute.binary_join_element_wise(utc, "Z", ""), f"{what}, as text"
        return values.cast(pa.string()), f"{what}, as text"
    what = "nested values, as JSON" if kinds.is_nested(kind) else f"{kind}, as text"
    return _text(values.to_pylist()), what


def _same_values(values: pa.Array) -> pa.Array | None:
    """The values in the nearest type that the format has, if they all fit it."""
    kind = values.type
    try:
        if kinds.is_uint64(kind):
            return values.cast(pa.int64())
        if kinds.is_float16(kind):
            return values.cast(pa.float32())
        if kinds.is_date64(kind):
            return values.cast(pa.date32())
        if kinds.is_timestamp(kind):
            return values.cast(pa.timestamp("ms", kind.tz))
    except pa.ArrowInvalid:
        return None
    if kinds.is_fixed_size_binary(kind):
        return values.cast(pa.binary())
    if kinds.is_decimal(kind):
        cells = values.to_pylist()
        exact = all(Decimal(repr(float(c))) == c for c in cells if c is not None)
        numbers = [None if c is None else float(c) for c in cells]
        return pa.array(numbers, pa.float64()) if exact else None
    return values if any(is_kind(kind) for is_kind in _HELD) else None


def _text(cells: Iterable[Any]) -> pa.Array:
    return pa.array(
        [None if c is None else _spelt(c) for c in cells], pa.large_string()
    )


def _spelt(cell: Any) -> str:
    if isinstance(cell, list | tuple | dict | np.ndarray):
        cell = json.dumps(cell, ensure_ascii=False, default=_for_json)
    text = cell.hex() if isinstance(cell, bytes) else str(cell)
    return text.replace("\0", r"\0").encode(errors="backslashreplace").decode()


def _for_json(cell: Any) -> Any:
    return cell.tolist() if isinstance(cell, np.ndarray | np.generic) else _spelt(cell)
