"""The one path from what users bring to checked arrays."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, InputError, warn
from ..kernels.arrays import Array, Indices
from ..kernels.matrices.matrix import SpatialMatrix
from ..kernels.matrices.methods import by_method
from ..kernels.panels.effects import Cells
from .files.no_data import caution
from .formulas.formula import without_lost_levels
from .options import Settings
from .tables.layout import Layout
from .tables.missing import complete_units
from .tables.table import Table, as_table
from .weights.advice import weights_advice
from .weights.arranging import arrange as arrange
from .weights.islands import among, influence
from .weights.loading import label, wants_building

CONSTANT = "CONSTANT"
NOT_LAGS = {"m", "slx_w", "test_w"}


@dataclass(frozen=True)
class Uncut:
    """Every row, and the matrices of every unit. The units at `used` were fitted."""

    table: Table
    matrices: Mapping[str, SpatialMatrix]
    units: pd.Index
    used: Indices


@dataclass(frozen=True)
class Dataset:
    """Complete, finite data, with every matrix in the order of its units.

    Attributes
    ----------
    y, x
        (n, T) and (n, T, k), with T = 1 in a cross-section. `names` names the
        columns of x. The first is the constant if `constant` is true.
    columns
        The positions in `table.x` of the other columns of x.
    matrices, recipes
        The weights by name, and the recipe of each one that was built from one.
    table
        The rows that are used, in the user's order. `kept` gives their positions
        in the input, and `rows[i, t]` is the one for `units[i]` and `times[t]`.
    notes
        Sentences for the summary on what was done to the input.
    uncut
        The input, if some of its rows are not used.
    key
        The column that was found, and not named, to put the weights in order.
    dynamic, previous, start
        A dynamic panel's kind, its y(t-1), and the period before the first of `times`.
    cells, maps
        In a panel with gaps, the rows are stacked by period, so that y is (N, 1) and
        the matrices are block-diagonal. These hold each row's unit and period, and
        the matrices among all the units.
    """

    y: Array
    x: Array
    names: tuple[str, ...]
    constant: bool
    columns: tuple[int, ...]
    matrices: Mapping[str, SpatialMatrix]
    recipes: Mapping[str, str]
    table: Table
    kept: Indices
    rows: Indices
    units: pd.Index
    times: pd.Index
    name_w: str
    settings: Settings
    notes: tuple[str, ...]
    uncut: Uncut | None = None
    key: Hashable = None
    dynamic: str | None = None
    previous: Array | None = None
    start: Hashable = None
    cells: Cells | None = None
    maps: Mapping[str, SpatialMatrix] | None = None

    @property
    def given(self) -> Table:
        """Every row of the input."""
        return self.table if self.uncut is None else self.uncut.table

    @property
    def name_y(self) -> str:
        return self.table.name_y

    def period(self, t: int) -> tuple[Any, int]:
        """The index that takes one period's values from `y`, `rows` and their like."""
        return (slice(None), t) if self.cells is None else (self.cells.periods == t, 0)

    def using(self, method: str) -> "Dataset":
        """The sample whose matrices compute by `method`, with a note on the series."""
        progress = self.settings.progress
        matrices, added = by_method(self.matrices, method, self.y, progress)
        notes = tuple(dict.fromkeys((*self.notes, *added)))
        return replace(self, matrices=matrices, notes=notes)

    def in_row_order(self, values: Array) -> Array:
        """From (n, T) to a column in the user's row order."""
        column = np.empty((self.rows.size, 1))
        column[self.rows, 0] = values
        return column


def prepare(
    y: Any,
    x: Any,
    weights: Mapping[str, Any],
    settings: Settings,
    *,
    is_panel: bool = False,
    recognise_constant: bool = True,
    quiet: bool = False,
    lagged: Collection[str] | None = None,
) -> Dataset:
    """Check and align the data and the named weights, changing neither.

    A column of ones is taken for the constant, unless `recognise_constant` is
    false. `quiet` leaves the advice on weights in the notes, without a warning.
    `lagged` names the matrices that lag y: by default all but those in NOT_LAGS.
    """
    given = as_table(y, x, settings, is_panel)
    layout, whole = arrange(given, weights, settings, is_panel)
    layout = layout.without_lead_in(given)
    if is_panel and len(layout.times) < 2:
        raise InputError(
            "Unit effects need two or more periods, and lag() or diff() leaves one. "
            "Use shorter lags, or more periods."
        )
    complete, lost = complete_units(given, layout, settings.missing, is_panel)
    used, matrices, moved = among(whole, complete, given, layout, settings.islands)
    whole_map = Uncut(given, whole, layout.units, used)
    layout = replace(
        layout,
        rows=layout.rows[used],
        units=layout.units[used],
        notes=(*layout.notes, *lost, *moved),
    )
    sample = sample_of(
        whole_map,
        layout,
        matrices,
        weights,
        settings,
        is_panel,
        recognise_constant,
        quiet,
    )
    bias = "" if is_panel or quiet else _bias(sample, lagged)
    advice = weights_advice(matrices, sample.units, quiet, bias)
    return replace(sample, notes=(*sample.notes, *advice))


def sample_of(
    given: Uncut,
    layout: Layout,
    matrices: Mapping[str, SpatialMatrix],
    weights: Mapping[str, Any],
    settings: Settings,
    is_panel: bool,
    recognise_constant: bool = True,
    quiet: bool = False,
) -> Dataset:
    """The sample of the rows in `layout`, whose units are those of `matrices`."""
    kept = np.sort(layout.rows, axis=None)
    is_cut = len(kept) < len(given.table.y)
    rows = np.searchsorted(kept, layout.rows) if is_cut else layout.rows
    if is_cut and settings.name_x is None:
        given = replace(given, table=without_lost_levels(given.table, kept))
    table = given.table.take(kept)
    columns, constant = _regressors(table, settings, recognise_constant)
    constant = constant and not is_panel
    design = np.ones((*rows.shape, constant + len(columns)))
    design[:, :, constant:] = table.x[:, list(columns)][rows]
    names = (CONSTANT,) * constant + tuple(table.names[i] for i in columns)
    labels = dict.fromkeys(label(w) or "unknown" for w in weights.values())
    return Dataset(
        y=table.y[rows],
        x=design,
        names=names,
        constant=constant,
        columns=columns,
        matrices=matrices,
        recipes={name: w for name, w in weights.items() if wants_building(w)},
        table=table,
        kept=kept,
        rows=rows,
        units=layout.units,
        times=layout.times,
        name_w=str(settings.name_w or ", ".join(labels) or "None"),
        settings=settings,
        notes=(*layout.notes, *_codes_for_no_data(table, quiet)),
        uncut=given if is_cut else None,
        key=layout.key,
    )


def _codes_for_no_data(table: Table, quiet: bool) -> list[str]:
    """Warn of numbers such as -666666666, which stand for a missing value."""
    texts: list[str] = []
    for names, values in (([table.name_y], table.y[:, None]), (table.names, table.x)):
        if values.size and max(values.max(), -values.min()) > 2e8:
            texts += filter(None, map(caution, names, values.T))
    if texts and not quiet:
        warn(" ".join(texts), DataWarning)
    return texts


def _bias(sample: Dataset, lagged: Collection[str] | None) -> str:
    """What the islands do to rho, under the first lag matrix in which it is much."""
    matrices = sample.matrices
    lagged = matrices.keys() - NOT_LAGS if lagged is None else lagged
    found = (
        influence(sample.y, sample.x, matrix, matrices.get("m"))
        for name, matrix in matrices.items()
        if name in lagged and len(matrix.islands)
    )
    return next(filter(None, found), "")


def _regressors(
    table: Table, settings: Settings, recognise: bool
) -> tuple[tuple[int, ...], bool]:
    """The columns other than the constant, and whether the model has a constant."""
    constant = settings.constant and (table.coding is None or table.coding.constant)
    ones = np.flatnonzero((table.x == 1).all(axis=0) & recognise)[:1].tolist()
    columns = tuple(i for i in range(len(table.names)) if i not in ones)
    if CONSTANT in (table.names[i] for i in columns):
        raise InputError(
            f"The name {CONSTANT!r} is kept for the constant, but that column "
            "of x is not all ones. Rename it."
        )
    return columns, bool(constant or len(ones))
