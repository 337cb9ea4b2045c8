"""Which row of the table is which unit, and which period."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, DataWarning, InputError, advice, option, warn
from ...kernels.arrays import Array, Indices, Mask
from ..messages import listing
from .orientation import is_transposed, keeps_place, require_upright
from .table import Table


@dataclass(frozen=True)
class Layout:
    """`rows[i, t]` is the table's row for unit `units[i]` in period `times[t]`.

    `source` tells where the units' labels came from: the column that `ids=` or
    `unit=` names, a pandas index, or nowhere. `notes` tell how the rows were read,
    and `key` is a column that was found to put the weights in order. Where a panel may
    lack rows, `present` marks the cells that have one; the others repeat their unit's
    earliest row.
    """

    rows: Indices
    units: pd.Index
    times: pd.Index
    source: Literal["ids", "unit", "index", "position"]
    notes: tuple[str, ...] = ()
    key: Hashable = None
    present: Mask | None = None

    @property
    def given(self) -> Indices:
        """`rows`, with -1 in the cells that have none."""
        return (
            self.rows if self.present is None else np.where(self.present, self.rows, -1)
        )

    def without_lead_in(self, table: Table) -> "Layout":
        """The layout without the periods that only supply lagged values."""
        if table.lead_in is None or not table.lead_in.any():
            return self
        absent = False if self.present is None else ~self.present
        lost = (table.lead_in[self.rows] | absent).all(axis=0)
        note = (
            f"Left out the periods {listing(self.times[lost])}, in which lag() or "
            "diff() has no value."
        )
        return replace(
            self,
            rows=self.rows[:, ~lost],
            times=self.times[~lost],
            notes=(*self.notes, note),
            present=None if self.present is None else self.present[:, ~lost],
        )


def cross_section(table: Table) -> Layout:
    """One row a unit."""
    rows, once = np.arange(len(table.y))[:, None], pd.RangeIndex(1)
    if table.ids is None:
        source = "position" if table.index is None else "index"
        return Layout(rows, table.labels, once, source)  # type: ignore[arg-type]
    return Layout(rows, _unique(key_column(table, table.ids)), once, "ids")


def panel(table: Table, n: int | None, ids: pd.Index | None = None) -> Layout:
    """A balanced panel. `n` and `ids` are those of the weights, if known."""
    layout = _panel(table, n, ids)
    if len(layout.times) < 2:
        raise InputError(
            "Unit effects need two or more periods; got one. For a cross-section, "
            + advice("use ML_SARAR or Average_SARAR.", "leave out --unit and --time.")
        )
    return layout


def key_column(table: Table, name: str) -> pd.Index:
    """A column, or an index level, of labels. A blank label is refused."""
    assert table.data is not None
    if name in table.data.columns:
        values = pd.Index(np.asarray(table.data[name]), name=name)
    else:
        values = table.data.index.get_level_values(name)
    if values.hasnans:
        raise InputError(
            f"Every row needs a value in {name!r}; it is missing in rows "
            f"{listing(table.labels[values.isna()])}."
        )
    return values


def _panel(table: Table, n: int | None, ids: pd.Index | None) -> Layout:
    if table.unit is not None and table.time is not None:
        unit, time = key_column(table, table.unit), key_column(table, table.time)
        layout = _balanced(unit, time, table.gaps)
        require_upright(layout.given, layout.units, layout.times, table.data, n, ids)
        return layout if table.ids is None else _with_ids(layout, table, table.ids)
    if table.unit is not None or table.time is not None:
        raise InputError("A panel needs both unit= and time=; got only one of them.")
    index = table.labels
    if index.nlevels == 2:
        unit, time = (index.get_level_values(level) for level in (0, 1))
        layout = _balanced(unit, time, table.gaps)
        if is_transposed(layout.given, layout.units, layout.times, table.data, n, ids):
            note = "The index was read as (period, unit)."
            layout = replace(_balanced(time, unit, table.gaps), notes=(note,))
        return layout if table.ids is None else _with_ids(layout, table, table.ids)
    if table.coding is not None:
        raise InputError(
            "A panel from a formula needs unit= and time=: the columns that name each "
            "row's unit and period."
        )
    if not index.is_unique and n in (None, index.nunique()):
        return _from_repeats(index)
    return _stacked(table, n)


def _balanced(unit: pd.Index, time: pd.Index, gaps: bool = False) -> Layout:
    unit_codes, units = unit.factorize(use_na_sentinel=False)
    time_codes, times = time.factorize(sort=True, use_na_sentinel=False)
    cells = unit_codes.astype(np.int64) * len(times) + time_codes
    filled, first, counts = np.unique(cells, return_index=True, return_counts=True)

    def describe(faulty: Indices, total: int) -> str:
        unit_code, time_code = divmod(int(faulty[0]), len(times))
        others = f" (and {total - 1:,} more such cases)" if total > 1 else ""
        place = f"{listing([units[unit_code]])} in period {listing([times[time_code]])}"
        return f"for unit {place}{others}"

    if len(repeats := filled[counts > 1]):
        raise InputError(
            f"The panel has more than one row {describe(repeats, len(repeats))}. Keep "
            "one row for each unit and period."
        )
    units, times = units.rename(unit.name), times.rename(time.name)
    if gaps:
        rows = np.full((len(units), len(times)), -1)
        rows.flat[filled] = first
        present = rows >= 0
        earliest = np.take_along_axis(rows, present.argmax(axis=1)[:, None], axis=1)
        rows = np.where(present, rows, earliest)
        return Layout(rows, units, times, "unit", present=present)
    if lacking := len(units) * len(times) - len(filled):
        absent = np.setdiff1d(np.arange(len(filled) + 1), filled)
        raise InputError(
            f"The panel has no row {describe(absent, lacking)}. Add the row, or leave "
            "out that unit or that period. A static model can keep the gaps, with "
            f"{option('unbalanced', True)}."
        )
    return Layout(first.reshape(len(units), len(times)), units, times, "unit")


def _with_ids(layout: Layout, table: Table, name: str) -> Layout:
    ids = key_column(table, name)
    grid = ids.to_numpy()[layout.rows]
    if (changing := (grid != grid[:, :1]).any(axis=1)).any():
        raise AlignmentError(
            f"A unit must keep its id, but {name!r} changes over time for "
            f"{listing(layout.units[changing])}."
        )
    return replace(layout, units=_unique(ids[layout.rows[:, 0]]), source="ids")


def _unique(ids: pd.Index) -> pd.Index:
    if not ids.is_unique:
        raise AlignmentError(
            f"Each unit needs its own id, but {ids.name!r} repeats "
            f"{listing(ids[ids.duplicated()].unique())}. If the rows are periods, fit "
            f"a panel with {option('unit=')} and {option('time=')}."
        )
    return ids


def _from_repeats(index: pd.Index) -> Layout:
    """An index that names the unit, in a frame stacked by period or by unit."""
    codes = pd.Series(index.factorize()[0])
    layout = _balanced(index, pd.Index(codes.groupby(codes).cumcount()))
    in_order = np.arange(len(index))
    if not any(np.array_equal(layout.rows.ravel(o), in_order) for o in ("C", "F")):
        raise AlignmentError(
            "The index names the units, but the rows are stacked neither by period "
            "nor by unit, so their periods are unknown. Use from_formula with unit= "
            "and time=, or an index of (unit, period)."
        )
    return Layout(layout.rows, layout.units, layout.times, "index")


def _stacked(table: Table, n: int | None) -> Layout:
    """spreg's long layout: all units of the first period, then of the second."""
    if n is None:
        raise InputError(
            "Without a weights matrix, stacked arrays do not tell how many units there "
            "are. Use from_formula with unit= and time=, or pass y and x wide."
        )
    periods, left_over = divmod(len(table.y), n)
    if left_over:
        raise AlignmentError(
            f"A panel of the weights' {n:,} units needs a multiple of {n:,} rows; got "
            f"{len(table.y):,}. from_formula with unit= and time= names the gaps, and "
            "unbalanced=True allows them."
        )
    units, times = pd.RangeIndex(n), pd.RangeIndex(periods)
    rows = np.arange(len(table.y)).reshape(periods, n).T
    by_unit = np.arange(len(table.y)).reshape(n, periods)
    if keeps_place(table.data, rows):
        return Layout(rows, units, times, "position")
    if keeps_place(table.data, by_unit):
        note = "The rows were read as stacked by unit, as their geometry shows."
        return Layout(by_unit, units, times, "position", (note,))
    if periods > 1 and _seems_stacked_by_unit(np.column_stack([table.y, table.x]), n):
        warn(
            "The rows look stacked by unit, but arrays are read as stacked by period: "
            "every unit's first period, then every unit's second. Sort them so, or use "
            "from_formula with unit= and time=.",
            DataWarning,
        )
    return Layout(rows, units, times, "position")


def _seems_stacked_by_unit(columns: Array, n: int) -> bool:
    """Whether unit and period means explain far more under the other stacking."""

    def unexplained(grid: Array) -> Array:
        within = grid - grid.mean(axis=0)
        return np.square(within - within.mean(axis=1, keepdims=True)).sum(axis=(0, 1))

    columns = columns[:, np.isfinite(columns).all(axis=0)]
    periods, k = len(columns) // n, columns.shape[1]
    by_unit = unexplained(columns.reshape(n, periods, k))
    by_period = unexplained(columns.reshape(periods, n, k))
    return bool(np.sum(by_unit < 0.2 * by_period) > k / 2)
