"""Lists, arrays and frames of any numeric type, as floats."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import InputError, advice
from ...kernels.arrays import Array

PANDAS = pd.Series | pd.DataFrame
NUMERIC_KINDS = {"boolean", "decimal", "floating", "integer", "mixed-integer-float"}


def as_numbers(values: Any, role: str) -> Array:
    """A new two-dimensional float array, with NaN for every kind of missing value."""
    if sparse.issparse(values):
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if not isinstance(values, PANDAS):
        values = _as_array(values, role)
        if values.dtype.kind in "biuf":
            return np.array(values, dtype=float, order="C")
    frame = pd.DataFrame(values)
    if all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        return np.array(frame.to_numpy(dtype=float, na_value=np.nan), order="C")
    numbers = np.empty(frame.shape)
    for position, (name, column) in enumerate(frame.items()):
        numbers[:, position] = _column(column, f"Column {name!r} of {role}")
    return numbers


def holds_numbers(column: pd.Series) -> bool:
    """Whether every cell is a number or blank, whatever the column's type."""
    if column.dtype.kind in "biuf":
        return True
    present = column.dropna()
    return present.empty or pd.api.types.infer_dtype(present) in NUMERIC_KINDS


def geometry_columns(frame: pd.DataFrame) -> list[Any]:
    """The columns that hold shapes."""
    others = frame.select_dtypes(exclude="number").dtypes
    return [name for name, dtype in others.items() if dtype.name == "geometry"]


def _as_array(values: Any, role: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {role} must all have one length.") from None
    if array.ndim == 0:
        raise TypeError(
            f"{role} must be a list, an array or a pandas object; got "
            f"{type(values).__name__}."
        )
    if array.ndim > 2:
        raise InputError(
            f"{role} must have one or two dimensions; got the shape {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def _column(column: pd.Series, subject: str) -> Array:
    if holds_numbers(column):
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float)
    present = column.dropna()
    # Point at the cell that spoils a column of numbers, if there is one.
    odd = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    row, value = next(iter((odd if len(odd) else present).items()))
    raise InputError(
        f"{subject} must hold numbers, but has the type {column.dtype}: row {row!r} is "
        f"{value!r}. "
        + advice(
            "Convert it with pandas.to_numeric, or use from_formula to code a "
            "categorical regressor.",
            "Correct its cells.",
        )
    )
