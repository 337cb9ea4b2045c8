"""Refuse text columns that a formula would take for something they are not."""

from collections.abc import Hashable

import pandas as pd

from ...exceptions import InputError
from ..files.tabular.cells import tidy
from ..files.tabular.columns import holds_codes, read_numbers


def require_unmixed(name: Hashable, data: pd.DataFrame) -> None:
    """Refuse text that is mostly numbers, which would become a level a value."""
    column = data[name]
    if column.dtype.name == "geometry":
        raise InputError(f"A formula cannot use the geometry column {name!r}.")
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    if column.isna().all():
        raise InputError(f"Column {name!r} has no values.")
    cells = list(map(tidy, column.astype(object).where(column.notna(), None)))
    if (reading := read_numbers(cells)) is None:
        return
    if reading.strays.size:
        i = reading.strays[0]
        raise InputError(
            f"Column {name!r} holds numbers, but {_row(data, i, name)} has "
            f"{cells[i]!r} ({reading.strays.size:,} such in all). Correct or empty "
            f"those cells, or write C({name}) if the column holds categories."
        )
    example = next(
        (cell for cell in cells if holds_codes([cell])), column.dropna().iloc[0]
    )
    raise InputError(
        f"Column {name!r} holds numbers as text, such as {example!r}. Write C({name}) "
        "if they are categories, or else store them as plain numbers."
    )


def _row(data: pd.DataFrame, i: int, name: Hashable) -> str:
    """Name a row by its key, since a join changes the rows' numbers."""
    labels = [
        (label, values)
        for label, values in data.items()
        if label != name and pd.api.types.infer_dtype(values) in ("string", "integer")
    ]
    if not labels:
        return f"row {i + 1}"
    label, values = max(labels, key=lambda pair: pair[1].nunique())
    return f"the row with {label} {values.tolist()[i]!r}"
