"""Which of the fitted units the rows of a prediction are."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, warn
from ...kernels.arrays import Indices
from ..dataset import Dataset
from ..options import Align
from ..tables.frames import shapes_of
from ..tables.layout import Layout, cross_section, key_column, panel
from ..tables.numeric import geometry_columns
from ..tables.table import Table, is_counting, is_permutation
from ..weights.ids import differences, locate


def fitted_order(
    fitted: Table, units: pd.Index, table: Table, align: Align, key: Hashable
) -> Indices | None:
    """Each new row's place among the rows of `fitted`, or None on another map."""
    n = len(units)
    if len(table.y) != n:
        return None
    if align == "position":
        return np.arange(n)
    order: Indices | None = np.arange(n)
    if fitted.ids is None:
        order = _order(table.labels, fitted.labels, align == "auto")
        if align == "auto" and (found := _by_key(fitted, table, key)) is not None:
            order = found
    elif table.ids is not None:
        order = _order(key_column(table, table.ids), units, False)
    elif table.index is not None and is_counting(table.index):
        return None
    elif table.index is not None:
        orders = (_order(table.index, own, False) for own in (units, fitted.labels))
        order = next((found for found in orders if found is not None), None)
    return order if order is None or _same_places(fitted, order, table) else None


def fitted_rows(sample: Dataset, table: Table, align: Align) -> Indices | None:
    """Each new row's position in the fit's input; -1 for a new one; None if unknown."""
    given = sample.given
    if sample.is_panel and table.unit and table.time:
        old, new = (
            pd.MultiIndex.from_arrays(
                [key_column(t, table.unit), key_column(t, table.time)]
            )
            for t in (given, table)
        )
        return old.get_indexer(new)
    is_kept = sample.full is not None and len(table.y) != len(given.y)
    known = sample if is_kept else sample.full or sample
    if not sample.is_panel:
        order = fitted_order(known.table, known.units, table, align, sample.key)
        order = _by_place(known.table, table) if order is None else order
    elif len(table.y) == len(known.table.y):
        order = _order(table.labels, known.table.labels, True)
    else:
        return None
    return sample.kept[order] if is_kept and order is not None else order


def _by_key(fitted: Table, table: Table, key: Hashable) -> Indices | None:
    """The order of a column of ids, where the rows were sorted and numbered anew.

    That is the fit's own key. If it had none, another column must prove to be one.
    """
    old, new = fitted.data, table.data
    if old is None or new is None or fitted.coding is None:
        return None
    shared = [
        name
        for name in old.columns.drop(geometry_columns(old))
        if all(list(data.columns).count(name) == 1 for data in (old, new))
    ]
    if key is not None:
        return _permutation(old[key], new[key]) if key in shared else None
    if shapes_of(new) is not None or not new.index.equals(pd.RangeIndex(len(new))):
        return None
    used = (*fitted.coding.variables, *fitted.coding.left.sources.names)
    unused = [k for k in shared if old[k].dtype.kind in "iuO" and k not in used]
    found = ((name, _permutation(old[name], new[name])) for name in unused)
    orders = {name: order for name, order in found if order is not None}
    # An id takes the rest of its row along, and a rank or a draw of lots does not.
    others = [name for name in shared if name not in orders]
    for name, order in orders.items():
        gain = sum(
            _agreement(old[k], new[k], order) - _agreement(old[k], new[k], slice(None))
            for k in others
        )
        if gain > 0 or (gain == 0 and old[name].dtype.kind == "O"):
            return order
        if gain == 0:
            warn(
                f"The column {name!r} is in another order than in the fit, but rows "
                "were matched by position, as the fit's were. If it holds ids, sort x "
                "by it as the fitted data was.",
                DataWarning,
            )
    return None


def _permutation(old: pd.Series, new: pd.Series) -> Indices | None:
    """Where each new value was, if they are the old ones in another order."""
    if new.array.equals(old.array):
        return None
    found = locate(pd.Index(new.astype(str)), pd.Index(old.astype(str)))
    return found if is_permutation(found, len(old)) else None


def _agreement(old: pd.Series, new: pd.Series, order: Indices | slice) -> int:
    """How many cells are the same, with the old rows in this order."""
    before, after = (
        pd.util.hash_array(c.astype(str).to_numpy(object)) for c in (old, new)
    )
    return int(np.sum(before[order] == after))


def _by_place(fitted: Table, table: Table) -> Indices | None:
    """The order that the shapes show, where each has a place of its own."""
    shapes = shapes_of(fitted.data), shapes_of(table.data)
    if shapes[0] is None or shapes[1] is None:
        return None
    old, new = (
        pd.MultiIndex.from_arrays(one.array.bounds.T)
        for one in shapes
        if one is not None
    )
    found = old.get_indexer(new) if old.is_unique else np.zeros(0, np.intp)
    return found if is_permutation(found, len(old)) else None


def _same_places(fitted: Table, order: Indices, table: Table) -> bool:
    """False if the shapes show that equal labels stand for other units."""
    shapes = shapes_of(fitted.data), shapes_of(table.data)
    if shapes[0] is None or shapes[1] is None:
        return True
    before, after = shapes[0].array, shapes[1].array
    if before.crs and after.crs:
        after = after.to_crs(before.crs)
    old, new = before.bounds[order], after.bounds
    extent = np.ptp(np.nan_to_num(old), axis=0).max()
    return np.allclose(old, new, rtol=0, atol=1e-6 * extent, equal_nan=True)


def _order(labels: pd.Index, known: pd.Index, or_position: bool) -> Indices | None:
    """The permutation that the labels stand for. Unlabelled rows keep their order."""
    in_order = np.arange(len(known))
    if labels.equals(known) or (or_position and labels.equals(pd.Index(in_order))):
        return in_order
    found = locate(labels, known)
    if is_permutation(found, len(known)):
        return found
    plain = known.equals(pd.RangeIndex(len(labels))) and not np.any(found >= 0)
    return in_order if or_position and plain else None


def panel_layout(sample: Dataset, table: Table, align: Align) -> Layout:
    """Rows for the fitted units, in their order, in one period or more."""
    fitted, n = sample.table, len(sample.units)
    if fitted.unit and not table.unit and table.data is not None and align == "auto":
        raise AlignmentError(
            f"x needs the column {fitted.unit!r}, which names each row's unit. Add it, "
            "or pass align='position' if each period has the units in the fitted order."
        )
    table = replace(table, ids=None, time=table.time if table.unit else None)
    times = key_column(table, table.time).unique() if table.time else pd.Index([None])
    known = sample.units
    if fitted.unit is not None:
        known = key_column(fitted, fitted.unit)[sample.rows[:, 0]]
    size = n
    if sample.full and (len(table.y) % n or len(table.y) == len(sample.given.y)):
        size = len(sample.full.units)
    if len(times) == 1 and (len(table.y) <= size or table.unit):
        layout = _one_period(table, times)
    else:
        layout = panel(table, size, known)
    if (sample.full or sample.settings.missing == "drop") and len(layout.units) > n:
        # Units that the fit left out have no effect, and so get no prediction.
        found = locate(known, layout.units)
        unlabelled = layout.source == "position" or (
            layout.source == "index" and layout.units.equals(pd.RangeIndex(size))
        )
        if unlabelled or (align == "position" and np.any(found < 0)):
            given = sample.full and len(layout.units) == size
            found = sample.full.used if sample.full and given else np.array([-1])
        if np.all(found >= 0):
            return replace(layout, rows=layout.rows[found], units=known)
    order = _order(layout.units, known, layout.source != "unit" and align == "auto")
    if align == "position" and len(layout.units) == n:
        order = np.arange(n)
    if order is None:
        raise AlignmentError(
            f"A panel predicts the {n:,} units whose effects it estimated, and needs "
            "one row for each of them in each period. "
            + differences(layout.units, known, "x", "the fit")
        )
    return replace(layout, rows=layout.rows[np.argsort(order)], units=known)


def _one_period(table: Table, times: pd.Index) -> Layout:
    layout, index = cross_section(table), table.labels
    if table.unit is not None:
        return Layout(layout.rows, key_column(table, table.unit), times, "unit")
    if index.nlevels == 2:
        levels = (index.get_level_values(level) for level in (0, 1))
        time, unit = sorted(levels, key=pd.Index.nunique)
        return Layout(layout.rows, unit, time.unique(), "unit")
    return layout
