"""pandas objects and geometry as plain parts, with each column's type kept."""

import hashlib
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Parts = tuple[str, dict[str, Any]]
MOST_DEPTH = 100  # of geometry collections; real maps have one or two levels
NULLABLE = {"str", "string", "boolean", "Float32", "Float64"} | {
    f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)
}


def parts_of(value: Any, shapes: dict[bytes, np.ndarray]) -> Parts | None:
    """The kind of a pandas object, and the arguments of that kind's builder.

    `shapes` holds the geometry that was written so far, since tables repeat it.
    """
    if isinstance(value, pd.DataFrame):
        return "frame", {
            "values": [_values(column) for _, column in value.items()],
            "columns": value.columns,
            "index": value.index,
            "geometry": getattr(value, "_geometry_column_name", None),
        }
    if isinstance(value, pd.Series):
        parts = {"values": _values(value), "index": value.index}
        return "series", parts | {"name": value.name}
    if isinstance(value, pd.MultiIndex):
        parts = {"levels": list(value.levels), "codes": list(value.codes)}
        return "multi_index", parts | {"names": list(value.names)}
    if isinstance(value, pd.Index):
        is_range = isinstance(value, pd.RangeIndex)
        parts = {"values": _values(value), "name": value.name}
        return "index", parts | {"is_range": is_range}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _column_parts(value, shapes)
    return None


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _column_parts(column: Any, shapes: dict[bytes, np.ndarray]) -> Parts:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        parts = {"codes": column.codes, "categories": column.categories}
        return "categorical", parts | {"ordered": column.ordered}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", {
            "utc": np.asarray(column.tz_convert(None)),
            "zone": str(dtype.tz),
        }
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": column.asi8, "dtype": dtype.name}
    if isinstance(dtype, pd.IntervalDtype):
        parts = {"left": column.left, "right": column.right}
        return "intervals", parts | {"closed": column.closed}
    if dtype.name == "geometry":
        from geopandas.array import to_wkb

        codes, distinct = pd.factorize(to_wkb(column, byte_order=1))
        joined = b"".join(distinct)
        key = hashlib.sha256(joined).digest()
        return "geometry", {
            "codes": codes,
            "wkb": shapes.setdefault(key, np.frombuffer(joined, np.uint8)),
            "ends": np.cumsum([0, *map(len, distinct)]),
            "crs": column.crs and column.crs.to_wkt(),
        }
    # Text, and numbers that may be missing. Arrow's types become pandas' own.
    name = dtype.name if dtype.name in NULLABLE else None
    return "nullable", {"cells": column.to_numpy(object, na_value=None), "dtype": name}


def _series(values: Any, index: pd.Index, name: Any = None) -> pd.Series:
    if len(values) != len(index):
        raise ValueError("a column does not match its index")
    if values.dtype.name == "geometry":
        from geopandas import GeoSeries

        return GeoSeries(values, index, name=name, copy=False)
    return pd.Series(values, index, values.dtype, name, copy=False)


def _frame(
    values: list[Any], columns: pd.Index, index: pd.Index, geometry: Any
) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    cells = {i: _series(column, rows) for i, column in enumerate(values)}
    frame = pd.DataFrame(cells, rows, copy=False).set_axis(index)
    frame.columns = columns
    if geometry is None or geometry not in columns:
        return frame
    from geopandas import GeoDataFrame

    return GeoDataFrame(frame, geometry=geometry)


def _index(values: Any, name: Any, is_range: bool) -> pd.Index:
    if is_range:
        step = values[1] - values[0] if len(values) > 1 else 1
        start = values[0] if len(values) else 0
        return pd.RangeIndex(start, start + step * len(values), step, name=name)
    return pd.Index(values, values.dtype, name=name, tupleize_cols=False)


def _geometry(codes: Any, wkb: Any, ends: Any, crs: str | None) -> Any:
    from geopandas.array import from_wkb
    from pyproj import CRS

    if (np.diff(ends) <= 0).any() or ends[0] != 0:
        raise ValueError("the shapes overlap in the file")
    distinct = [part.tobytes() for part in np.split(wkb, ends[1:])[:-1]]
    for shape in distinct:
        if len(shape) > MOST_DEPTH * 9:  # a collection's header has 9 bytes
            _require_shallow(shape)
    shapes = from_wkb(np.array([*distinct, None], object), crs and CRS.from_wkt(crs))
    return shapes[codes]


def _require_shallow(wkb: bytes) -> None:
    """Refuse collections so deep within each other that GEOS would crash on them."""
    at, unread = 0, [1]  # the parts that are left at each depth
    while unread:
        if not unread[-1]:
            unread.pop()
            continue
        unread[-1] -= 1
        order, code, count = struct.unpack_from("<BII", wkb, at)
        # The two highest bits of the code stand for z and m.
        kind, point = code & 0x3FFFFFFF, 8 * (2 + (code >> 30).bit_count())
        if order != 1 or not 1 <= kind <= 7 or len(unread) > MOST_DEPTH:
            raise ValueError("a shape is of an unknown kind")
        at += {1: 5 + point, 2: 9 + count * point}.get(kind, 9)
        if kind == 3:
            for _ in range(count):
                at += 4 + struct.unpack_from("<I", wkb, at)[0] * point
        elif kind > 3:
            unread.append(count)


def _nullable(cells: Any, dtype: str | None) -> Any:
    # Before pandas 3, "str" means Python objects.
    if dtype == "str":
        return _values(pd.Series(cells, dtype="str").where(pd.notna(cells)))
    if dtype is not None and dtype not in NULLABLE:
        raise ValueError("a column's type is not known")
    return _values(pd.Series(pd.array(cells, dtype)))


def _zoned(utc: Any, zone: str) -> Any:
    if zone.startswith("dateutil/"):  # that spelling can name any file
        raise ValueError("a time zone is not known")
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "index": _index,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(
        levels, codes, names=names
    ),
    "categorical": lambda codes, categories, ordered: pd.Categorical.from_codes(
        codes, categories, ordered
    ),
    "zoned": _zoned,
    "periods": lambda ordinals, dtype: pd.arrays.PeriodArray(
        ordinals, pd.PeriodDtype(dtype)
    ),
    "intervals": lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(
        left, right, closed
    ),
    "geometry": _geometry,
    "nullable": _nullable,
}
