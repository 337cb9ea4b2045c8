"""Arguments that hold a value for each row, such as `cluster=` and `sample_weight=`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, option
from ...kernels.arrays import Array, Indices
from ..messages import listing, require_column
from ..options import Align, Settings
from .frames import as_pandas
from .layout import Layout
from .table import Table


def row_values(
    table: Table,
    given: Any,
    argument: str,
    used: Indices,
    units: pd.Index | None = None,
    align: Align = "auto",
) -> pd.Series:
    """A value for each row of the table, from a column's name or from the values.

    Values may be given for every row, for the rows at `used` (in rising order) alone,
    or by unit in a panel, where `units` names the unit of each used row. Rows that
    get none are missing.
    """
    if isinstance(given, str) or not np.iterable(given):
        return _column(table, given, argument)
    given = as_pandas(pd.Series(given) if isinstance(given, Mapping) else given)
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    values = np.asarray(given, dtype=object)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise InputError(
            f"{argument} takes one value for each row; got an array of shape "
            f"{values.shape}."
        )
    found = pd.Series(None, range(len(table.y)), object, getattr(given, "name", None))
    by_unit = units if len(values) < len(used) else None
    if _has_labels(given, table, by_unit is not None) and align != "position":
        wanted = table.labels[used] if by_unit is None else by_unit
        if by_unit is None and given.index.is_unique:
            found[:] = given.astype(object).reindex(table.labels).to_numpy()
        found.iloc[used] = _by_label(given, wanted, argument)
    elif len(values) == len(table.y):
        found[:] = values
    elif len(values) == len(used):
        found.iloc[used] = values
    elif by_unit is not None and len(values) == by_unit.nunique():
        found.iloc[used] = values[by_unit.codes]
    else:
        each = (
            "" if units is None else f", or for each of the {units.nunique():,} units"
        )
        raise InputError(
            f"{argument} needs a value for each of the {len(table.y):,} rows{each}; "
            f"got {len(values):,}."
        )
    return found


def units_of_rows(rows: Indices, codes: Indices, units: pd.Index) -> pd.Index:
    """The unit of each of these rows, in their rising order."""
    ordered = codes.ravel()[np.argsort(rows, axis=None)]
    return pd.CategoricalIndex(pd.Categorical.from_codes(ordered, units))


def row_weights(
    table: Table, layout: Layout, codes: Indices, settings: Settings
) -> Array:
    """The observation weights of the table. Each row in the layout must have one."""
    used, name = np.sort(layout.rows, axis=None), option("sample_weight=")
    is_panel = len(layout.times) > 1
    units = units_of_rows(layout.rows, codes, layout.units) if is_panel else None
    given = row_values(
        table, settings.sample_weight, "sample_weight=", used, units, settings.align
    )
    weights = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    faults = {
        "is empty": given.isna().to_numpy(),
        "is not a finite number": ~np.isfinite(weights),
        "is negative": weights < 0,
        "is zero": weights == 0,
    }
    for fault, rows in faults.items():
        if len(faulty := used[rows[used]]):
            raise InputError(
                f"Each row needs a positive weight, but {name} {fault} in rows "
                f"{listing(table.labels[faulty])}. Correct them, or leave those rows "
                "out of the data."
            )
    if units is not None:
        ends = pd.Series(weights[used]).groupby(units.codes).agg(["min", "max"])
        if len(varying := ends.index[~np.isclose(ends["min"], ends["max"], atol=0)]):
            raise InputError(
                f"A panel takes one weight for each unit, but {name} changes over time "
                f"for {listing(layout.units[varying])}. Use each unit's mean, or its "
                "value in one period."
            )
    return np.where(np.isfinite(weights) & (weights > 0), weights, np.nan)


def _column(table: Table, name: Any, argument: str) -> pd.Series:
    if table.data is None:
        raise InputError(
            f"{argument}{name!r} names a column, but the data has none. Use "
            "from_formula, or pass the values themselves."
        )
    levels = [level for level in table.data.index.names if level is not None]
    require_column(name, [*table.data.columns, *levels], argument)
    is_column = name in table.data.columns
    values = table.data[name] if is_column else table.labels.get_level_values(name)
    return pd.Series(np.asarray(values), name=name)


def _has_labels(given: Any, table: Table, by_unit: bool) -> bool:
    """Whether the values are a Series whose index says which rows they belong to."""
    if not isinstance(given, pd.Series) or given.index.equals(table.labels):
        return False
    # Rows that only have numbers cannot be matched to labels of another kind.
    numbered = table.labels.equals(pd.RangeIndex(len(table.y))) and not by_unit
    return not numbered or bool(table.labels.isin(given.index).any())


def _by_label(given: pd.Series, wanted: pd.Index, argument: str) -> Any:
    if given.index.is_unique and wanted.isin(given.index).all():
        return given.loc[wanted].to_numpy(dtype=object)
    raise InputError(
        f"The index of {argument} does not match the data's: it starts "
        f"{listing(given.index[:3])}, and the data {listing(wanted[:3])}. Take both "
        "from one frame, or pass .to_numpy() if they are in the same order."
    )
