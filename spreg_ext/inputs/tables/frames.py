"""Frames of any make, and their geometry."""

from typing import Any

import numpy as np
import pandas as pd

from ...kernels.arrays import Array, Indices
from .numeric import PANDAS, geometry_columns


def as_pandas(values: Any) -> Any:
    """A polars, Arrow or record table, or a column, in pandas. The rest is left."""
    if isinstance(values, np.ndarray) and values.dtype.names:
        return pd.DataFrame(values)
    if values is None or isinstance(values, PANDAS | np.ndarray | list | tuple | str):
        return values
    if type(values).__module__.startswith(("libpysal", "scipy")):
        return values
    import narwhals

    if type(values).__name__ == "RecordBatch":
        return values.to_pandas()
    found = narwhals.from_native(values, pass_through=True, allow_series=True)
    if isinstance(found, narwhals.LazyFrame):
        found = found.collect()
    if isinstance(found, narwhals.Series):
        return found.to_pandas().rename(found.name or None)
    return found.to_pandas() if isinstance(found, narwhals.DataFrame) else values


def with_text_names(data: Any) -> Any:
    """A frame whose columns a formula can name: 2009 becomes "2009"."""
    if isinstance(data, pd.DataFrame) and data.columns.inferred_type != "string":
        return data.rename(columns=str)
    return data


def shapes_of(data: pd.DataFrame | None) -> pd.Series | None:
    """The active geometry column, or else the first, or None."""
    if data is None:
        return None
    active = getattr(data, "active_geometry_name", None)
    if active is not None and active in data.columns:
        return data[active]
    return next((data[name] for name in geometry_columns(data)), None)


def boxes(shapes: pd.Series, rows: Indices) -> Array:
    """West, south, east and north of the shapes in some rows; NaN for none."""
    import shapely

    return shapely.bounds(np.asarray(shapes.array[rows.ravel()])).reshape(
        *rows.shape, 4
    )
