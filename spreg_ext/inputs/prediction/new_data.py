"""What `predict` takes: regressors and outcomes, read as the fitted ones were."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import (
    AlignmentError,
    DataWarning,
    InputError,
    MissingValueError,
    Note,
    warn,
)
from ...kernels.arrays import Array, Indices, Mask
from ...kernels.matrices.matrix import ScaledMatrix, SpatialMatrix
from ...kernels.panels.effects import Cells, renumbered
from ...kernels.panels.structures import PanelWithGaps
from ..dataset import Dataset, each_matrix
from ..messages import listing
from ..options import Settings
from ..panels.new_rows import new_layout
from ..panels.past import following
from ..panels.stacking import Stack, cut_all
from ..schema import Coded
from ..tables.frames import as_pandas, with_text_names
from ..tables.layout import Layout
from ..tables.missing import complete_units
from ..tables.numeric import PANDAS, as_numbers, geometry_columns
from ..tables.table import Table, as_table, is_counting
from ..weights.islands import among
from .new_map import WeightsRequest, advise_on_islands, geometry_of, panel_maps, place
from .new_rows import fitted_rows
from .new_units import warn_if_among_fitted


@dataclass(frozen=True)
class NewData:
    """y (n, T), NaN where it is unknown, and x (n, T, k), with their matrices.

    `table` holds every row given, and `rows[i, t]` is the one for unit i in period
    t. In a panel, `units` and `periods` are their positions in the fit, with -1
    for a new period. `previous` and `cells` are as in a `Dataset`, but `previous` is
    NaN in a period that builds on the column before it. `clips` asks that spatial
    parameters be clipped to the range of these matrices, and not refused.
    """

    y: Array
    x: Array
    matrices: Mapping[str, SpatialMatrix]
    table: Table
    rows: Indices
    units: Indices
    periods: Indices
    previous: Array | None = None
    cells: Cells | None = None
    clips: bool = False
    scale: Array | None = None

    def whitened(self, fitted: Dataset) -> "NewData":
        """As `Dataset.whitened`. In a panel each unit keeps its fitted weight."""
        weights = np.full(len(self.rows), fitted.typical_weight)
        if fitted.is_panel:
            by_unit = np.empty(len(fitted.units))
            by_unit[fitted.unit_of_row[:, 0]] = fitted.row_weights
            lines = self.units if self.cells is None else self.units[self.cells.units]
            weights = by_unit[lines]
        elif self.table.weights is not None:
            own = self.table.weights[self.rows[:, 0]]
            weights = np.where(np.isnan(own), weights, own)
        scale = np.sqrt(weights)
        return replace(
            self,
            y=self.y * scale[:, None],
            x=self.x * scale[:, None, None],
            matrices=each_matrix(self.matrices, ScaledMatrix, scale),
            previous=None if self.previous is None else self.previous * scale[:, None],
            scale=scale,
        )


def held_out(whole: Dataset, held: Mask, part: Dataset) -> NewData:
    """The whole map in the periods that have held rows, without their outcomes.

    `part` is the data that was fitted without them.
    """
    at, y = held.any(axis=0), np.where(held, np.nan, whole.y)
    table = replace(whole.table, y=whole.in_row_order(y)[:, 0])
    x = whole.x[:, :, whole.positions(part.names)]
    if isinstance(whole.structure, PanelWithGaps):
        # A unit that only this fold has gets no effect, and so no prediction.
        cells, fitted = whole.structure.cells, part.units.get_indexer(whole.units)
        lines = np.flatnonzero(held[:, 0] & (fitted[cells.units] >= 0))
        units, periods, cells = renumbered(cells.units[lines], cells.periods[lines])
        matrices, rows = cut_all(whole.matrices, lines), whole.rows[lines]
        places = fitted[units], np.full(len(periods), -1)
        return NewData(y[lines], x[lines], matrices, table, rows, *places, cells=cells)
    previous = None if whole.previous is None else whole.previous[:, at]
    places = np.arange(len(y)), np.full(at.sum(), -1 if whole.is_panel else 0)
    rows = whole.rows[:, at]
    return NewData(y[:, at], x[:, at], whole.matrices, table, rows, *places, previous)


def new_data(
    sample: Dataset,
    x: Any,
    y: Any,
    weights: WeightsRequest,
    settings: Settings,
    ids: str | None,
) -> NewData:
    """Check and align the input of a prediction. x=None means the fitted rows."""
    table = _table(sample, x, y, settings, ids)
    if x is not None and sample.row_weights is not None:
        table = replace(table, weights=_row_weights(sample, table, settings))
    if sample.table.gaps:
        return _with_gaps(sample, table, weights, settings)
    layout, whole = place(sample, table, weights, settings.align)
    is_spatial = bool(sample.matrices.keys() - {"test_w"})
    if x is not None and is_spatial and not sample.is_panel:
        warn_if_among_fitted(sample, geometry_of(table))
    layout, previous = layout.without_lead_in(table), None
    if sample.dynamic:
        layout, previous = following(sample, layout, table, y is not None)
    units = np.arange(len(layout.units))
    if settings.islands == "drop":  # what an island lacks is of no concern
        units = among(whole, units, table, layout, "drop")[0]
    complete, _ = complete_units(
        replace(table, y=np.zeros(len(table.y))),
        replace(layout, rows=layout.rows[units], units=layout.units[units]),
        settings.missing,
    )
    complete, matrices, _ = among(
        whole, units[complete], table, layout, settings.islands
    )
    advise_on_islands(sample, matrices, layout.units[complete])
    rows = layout.rows[complete]
    design = np.ones((*rows.shape, len(sample.names)))
    design[:, :, sample.constant :] = table.x[rows]
    periods = _periods(sample, layout)
    previous = None if previous is None else previous[complete]
    return NewData(
        table.y[rows], design, matrices, table, rows, complete, periods, previous
    )


def _with_gaps(
    sample: Dataset, table: Table, weights: WeightsRequest, settings: Settings
) -> NewData:
    """The rows whose regressors are complete, with each period's map cut to them."""
    layout = new_layout(sample, table, settings.align)
    maps = panel_maps(sample, weights, settings.align)
    assert layout.present is not None
    stack = Stack.of(maps, layout.present, table, layout, settings.islands)
    rows = layout.rows[stack.places][:, None]
    units, periods, cells = renumbered(*stack.places)
    periods = sample.times.get_indexer(layout.times[periods])
    y, x = table.y[rows], table.x[rows]
    return NewData(y, x, stack.matrices, table, rows, units, periods, cells=cells)


def _table(
    sample: Dataset, x: Any, y: Any, settings: Settings, ids: str | None
) -> Table:
    """The new rows, with the columns of `sample.x` but for the constant."""
    fitted, weights = sample.table, None
    x = as_pandas(x) if fitted.coding is None else with_text_names(as_pandas(x))
    if not isinstance(y, PANDAS) and isinstance(column := as_pandas(y), PANDAS):
        y = column.to_numpy()  # it has no index to match by
    if x is None:
        if not isinstance(y, str) and np.size(y) == len(sample.given.y):
            fitted = sample.given
        blanks = dict(fitted.blanks)
        if fitted.coding is not None:
            blanks = {k: blanks[k] for k in fitted.coding.right.sources.names}
        coded = Coded(fitted.x[:, list(sample.columns)], blanks, {}, fitted.lead_in)
        data, index, weights = fitted.data, fitted.index, fitted.weights
    else:
        data = x.to_frame() if isinstance(x, pd.Series) else x
        data = data if isinstance(data, pd.DataFrame) else None
        coded = bound(sample, x if data is None else data)
        index = None if data is None else data.index
        _require_known_levels(sample, coded, None if y is None else index)
        if index is not None and len(coded.x) > len(index):
            data, index = None, index[np.arange(len(coded.x)) % len(index)]
    values = coded.x
    if not len(values):
        raise InputError("x has no rows.")
    names = sample.names[sample.constant :]
    frame = values if index is None else pd.DataFrame(values, index)
    table = as_table(
        _outcome(sample, y, data, frame), frame, Settings(align=settings.align)
    )
    if np.isinf(table.y).any():
        raise MissingValueError(
            f"y is infinite in rows {listing(table.labels[np.isinf(table.y)])}. Mark "
            "unknown outcomes with NaN."
        )
    return replace(
        table,
        names=names,
        data=data,
        blanks=coded.blanks,
        lead_in=coded.lead_in,
        has_keys=True,
        weights=weights,
        **sample.schema.keys_in(data, ids),
    )


def bound(sample: Dataset, x: Any) -> Coded:
    """New regressors, read by the fit's schema."""
    coding, is_frame = sample.table.coding, isinstance(x, pd.DataFrame)
    x = x if is_frame else as_numbers(x, "x")
    coded = sample.schema.bind(x, _wide_periods(sample, x))
    if coding is not None and is_frame:
        coding.require_same_meaning(coding.right, sample.table.data, x)
    return coded


def new_weights(sample: Dataset, data: pd.DataFrame | None, rows: int = 0) -> Array:
    """New rows' observation weights from the fit's column, and NaN without one."""
    name = sample.settings.sample_weight
    if data is None or not isinstance(name, str) or name not in data.columns:
        return np.full(rows if data is None else len(data), np.nan)
    values = pd.to_numeric(data[name], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def as_fitted(sample: Dataset, new: NewData) -> Array:
    """The regressors that the rows of `new.x` had in the data of the fit."""
    given, origin = sample.given, fitted_rows(sample, new.table, "auto")
    if origin is None or np.any(origin[new.rows] < 0):
        raise AlignmentError(
            f"A scenario takes the {len(given.y):,} rows of the fit, with other "
            f"regressors, but these {len(new.table.y):,} cannot be matched to them. "
            "Copy the fitted data with its index, and change some of its values."
        )
    values = given.x[:, list(sample.columns)]
    if given.coding is not None and sample.full:  # a row without y was left uncoded
        values = sample.schema.bind(given.data).x
    before = new.x.copy()
    known = values[origin[new.rows]]
    before[:, :, sample.constant :] = np.where(
        np.isnan(known), new.x[:, :, sample.constant :], known
    )
    return before


def _row_weights(sample: Dataset, table: Table, settings: Settings) -> Array:
    """From the fit's column if the rows have it, and else as those rows were fitted."""
    weights = new_weights(sample, table.data, len(table.y))
    origin, own = fitted_rows(sample, table, settings.align), sample.given.weights
    if origin is None or own is None:
        return weights
    return np.where(np.isnan(weights) & (origin >= 0), own[origin], weights)


def _require_known_levels(sample: Dataset, coded: Coded, labels: Any) -> None:
    """A level without a coefficient counts as missing if the fit left its rows out.

    With `labels`, outcomes are being filled in, and the rows left empty are named.
    """
    for name, unseen in coded.unseen.items():
        given, coding = sample.given.data, sample.table.coding
        assert given is not None
        assert coding is not None
        if len(new := unseen[~unseen.isin(given[name])].unique()):
            raise InputError(
                f"The column {name!r} has levels that the fit did not see, and has "
                f"no coefficient for: {listing(new)}. Recode them as one of "
                f"{listing(coding.levels(name))}."
            )
        if labels is None or sample.dynamic:  # whose first period is never predicted
            continue
        text = (
            f"Rows {listing(labels[unseen.index])} get no prediction, since no fitted "
            f"row has their level of {name!r}: {listing(unseen.unique())}."
        )
        warn(Note("rows_left_empty", text), DataWarning)


def _wide_periods(sample: Dataset, values: Any) -> int:
    """The count of periods, if this is spreg's wide layout of those given; else 1."""
    periods, (rows, width) = _given_periods(sample), values.shape
    width -= len(geometry_columns(values)) if isinstance(values, pd.DataFrame) else 0
    units = (len(sample.units), len((sample.full or sample).units))
    fits = periods > 1 and rows in units and width == periods * len(sample.table.names)
    return periods if fits else 1


def _given_periods(sample: Dataset) -> int:
    return len(sample.times) + bool(sample.dynamic)


def _outcome(sample: Dataset, y: Any, data: pd.DataFrame | None, x: Any) -> Any:
    if y is None:
        return np.full(len(x), np.nan)
    if isinstance(y, str):
        if y != "data" or sample.table.coding is None or data is None:
            raise InputError(
                "y must hold numbers, with NaN where the outcome is unknown. After a "
                f"fit from a formula, y='data' reads them from the frame; got {y!r}."
            )
        coding = sample.table.coding
        coding.require_same_meaning(coding.left, sample.table.data, data)
        return coding.outcome(data)
    labelled = isinstance(y, pd.Series | pd.DataFrame) and isinstance(x, pd.DataFrame)
    if labelled and len(y) < len(x) and y.shape[1:] in ((), (1,)):
        # After reset_index, the labels of a part no longer say which rows it is.
        unique = y.index.is_unique and x.index.is_unique
        if not unique or is_counting(y.index) or not y.index.isin(x.index).all():
            raise AlignmentError(
                f"y has {len(y):,} rows and x has {len(x):,}, and y's index does not "
                "tell which rows it is. Give y a row for each row of x, with NaN "
                "where the outcome is unknown."
            )
        return y.reindex(x.index)
    if len(sample.times) > 1 and (wide := as_numbers(y, "y")).size == len(x):
        return wide.ravel("F") if wide.shape[1] == _given_periods(sample) else y
    return y


def _periods(sample: Dataset, layout: Layout) -> Indices:
    """Stacked rows do not name their periods: as many as were fitted are those."""
    if layout.source == "unit":
        return sample.times.get_indexer(layout.times)
    count = len(layout.times)
    return np.arange(count) if count == len(sample.times) else np.full(count, -1)
