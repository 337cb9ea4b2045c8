"""The rows to predict, where a panel may have gaps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, InputError, warn
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..dataset import Dataset
from ..messages import listing
from ..options import Align
from ..tables.layout import Layout, key_column, panel
from ..tables.table import Table
from ..weights.ids import differences, locate
from .gaps import complete_cells
from .matching import arrange_with_gaps, unit_and_time
from .stacking import Stack, cut_all

Matrices = dict[str, SpatialMatrix]


def fitted_maps(sample: Dataset, weights: Mapping[str, Any], align: Align) -> Matrices:
    """Further weights, among all the units of the fit."""
    settings = replace(sample.settings, align=align)
    layout, whole = arrange_with_gaps(sample.given, weights, settings)
    return cut_all(whole, layout.units.get_indexer(sample.units))


def stacked_like(sample: Dataset, maps: Matrices) -> Matrices:
    """Those weights among the rows that were fitted."""
    if sample.maps is None:
        return maps
    rows = sample.structure.grid(sample.rows, -1).astype(np.intp)
    layout = Layout(rows, sample.units, sample.times, "unit")
    islands = "attach" if sample.settings.islands == "attach" else "keep"
    return Stack.of(maps, rows >= 0, sample.table, layout, islands).matrices


def new_layout(sample: Dataset, table: Table, align: Align) -> Layout:
    """A cell for each fitted unit in each period of `table`, `present` if x is full.

    A period that the rows do not name is a new one.
    """
    given = _labels(sample, sample.given)
    known = given[0][sample.kept[_first_rows(sample)]]
    units, times = _new_labels(sample, table, given, known, align)
    codes, labels = units.factorize()
    at, (periods, names) = locate(labels, known), times.factorize()
    if np.all(at < 0):
        details = differences(labels, known, "x", "the fit")
        raise AlignmentError(f"x holds none of the fitted units. {details}")
    if len(strangers := labels[locate(labels, given[0].unique()) < 0]):
        warn(
            "The fit has no effect for these units, so they get no prediction and are "
            f"nobody's neighbour: {listing(strangers)}.",
            DataWarning,
        )
    used = np.flatnonzero(at[codes] >= 0)
    rows = np.full((len(known), len(names)), -1)
    rows[at[codes[used]], periods[used]] = used
    if len(repeats := np.setdiff1d(used, rows)):
        raise InputError(
            f"x has more than one row for unit {listing(units[repeats[:1]])} in one "
            "period. Keep one row for each unit and period."
        )
    layout = Layout(rows, sample.units, names, "unit", present=rows >= 0)
    present = complete_cells(replace(table, y=np.zeros(len(table.y))), layout)
    if not present.any():
        raise InputError("No row of x is complete, so there is nothing to predict.")
    return replace(layout, present=present)


def _first_rows(sample: Dataset) -> Indices:
    return sample.rows[np.unique(sample.unit_of_row[:, 0], return_index=True)[1], 0]


def _labels(sample: Dataset, table: Table) -> tuple[pd.Index, pd.Index]:
    """The unit and the period of each row that the fit was given."""
    if keys := unit_and_time(table, sample.units):
        return keys
    layout = panel(table, len((sample.full or sample).units))
    units, periods = np.divmod(np.argsort(layout.rows, axis=None), len(layout.times))
    return layout.units[units], layout.times[periods]


def _new_labels(
    sample: Dataset,
    table: Table,
    given: tuple[pd.Index, pd.Index],
    known: pd.Index,
    align: Align,
) -> tuple[pd.Index, pd.Index]:
    """Rows without labels are the fit's if they are as many, or else new periods."""
    rows = len(table.y)
    if keys := unit_and_time(table, known):
        return keys
    if table.unit is not None:
        return key_column(table, table.unit), _unnamed(np.zeros(rows, int))
    if sample.table.unit and table.data is not None and align == "auto":
        raise AlignmentError(
            f"x needs the column {sample.table.unit!r}, which names each row's unit. "
            "Add it, or pass align='position' if the rows are those of the fit."
        )
    for own in (np.arange(len(given[0])), sample.kept):
        if rows == len(own):
            units, times = (labels[own] for labels in given)
            if table.index is None or not _names_units(table.index, known):
                return units, times
            return table.index, times
    if table.index is not None and _names_units(table.index, known):
        repeats = pd.Series(0, table.index).groupby(level=0).cumcount()
        return table.index, _unnamed(repeats.to_numpy())
    units = known if sample.table.unit else given[0].unique()
    if rows % len(units):
        raise AlignmentError(
            f"Rows without a unit and a period must be the fit's {len(given[0]):,}, or "
            f"whole periods of {len(units):,} units; got {rows:,}. Pass a frame that "
            "names them."
        )
    periods, places = np.divmod(np.arange(rows), len(units))
    return units[places], _unnamed(periods)


def _names_units(index: pd.Index, known: pd.Index) -> bool:
    if index.nlevels > 1 or known.equals(pd.RangeIndex(len(known))):
        return False
    return bool(known.dtype.kind not in "iu" and known.isin(index).mean() > 0.5)


def _unnamed(periods: Indices) -> pd.Index:
    """Labels that no fitted period has."""
    labels = [object() for _ in range(periods.max() + 1)]
    return pd.Index(labels, dtype=object)[periods]
