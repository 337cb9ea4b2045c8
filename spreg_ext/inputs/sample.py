"""The one path from what users bring to checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputError
from ..kernels.arrays import Array, Indices
from ..kernels.matrices.matrix import SpatialMatrix
from .messages import require_column
from .options import Settings
from .tables.layout import Layout, cross_section, key_column, panel
from .tables.missing import complete_units
from .tables.table import Table, as_table
from .weights import recipes
from .weights.advice import weights_advice
from .weights.align import positions_in
from .weights.loading import Weights, cut, label, load, wants_building

CONSTANT = "CONSTANT"


@dataclass(frozen=True)
class Sample:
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

    @property
    def name_y(self) -> str:
        return self.table.name_y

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
) -> Sample:
    """Check and align the data and the named weights, changing neither.

    A column of ones is taken for the constant, unless `recognise_constant` is
    false. `quiet` leaves the advice on weights in the notes, without a warning.
    """
    table = as_table(y, x, settings, is_panel)
    layout, whole = arrange(table, weights, settings, is_panel)
    complete, notes = complete_units(table, layout, settings.missing)
    matrices = _shared(weights, lambda name: cut(whole[name], complete))
    units = layout.units[complete]
    notes += weights_advice(matrices, units, quiet)

    kept = np.sort(layout.rows[complete], axis=None)
    rows = np.searchsorted(kept, layout.rows[complete])
    table = table.take(kept)
    columns, constant = _regressors(table, settings, recognise_constant)
    constant = constant and not is_panel
    design = np.ones((*rows.shape, constant + len(columns)))
    design[:, :, constant:] = table.x[:, list(columns)][rows]
    names = (CONSTANT,) * constant + tuple(table.names[i] for i in columns)
    labels = dict.fromkeys(label(w) or "unknown" for w in weights.values())
    return Sample(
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
        units=units,
        times=layout.times,
        name_w=str(settings.name_w or ", ".join(labels) or "None"),
        settings=settings,
        notes=tuple(notes),
    )


def arrange(
    table: Table, weights: Mapping[str, Any], settings: Settings, is_panel: bool
) -> tuple[Layout, dict[str, SpatialMatrix]]:
    """Find the table's units, and put every matrix in their order."""
    key = table.ids or table.unit
    ids = None if key is None else key_column(table, key).unique()
    given = {name: w for name, w in weights.items() if not wants_building(w)}
    loaded: dict[str, Weights] = _shared(given, lambda n: load(given[n], n, ids))
    size = next((w.matrix.n for w in loaded.values()), None)
    layout = panel(table, size) if is_panel else cross_section(table)

    def matrix(name: str) -> SpatialMatrix:
        if name not in loaded:
            return _from_recipe(weights[name], table, layout)
        order = positions_in(loaded[name], layout, settings.align, name)
        return cut(loaded[name].matrix, order)

    return layout, _shared(weights, matrix)


def _shared(weights: Mapping[str, Any], make: Any) -> dict[str, Any]:
    """Call `make(name)` once for all the names that stand for the same weights."""
    keys = {name: w if isinstance(w, str) else id(w) for name, w in weights.items()}
    made: dict[object, Any] = {}
    for name, key in keys.items():
        if key not in made:
            made[key] = make(name)
    return {name: made[key] for name, key in keys.items()}


def _from_recipe(recipe: str, table: Table, layout: Layout) -> SpatialMatrix:
    if table.data is None:
        raise InputError(
            f"The recipe {recipe!r} needs a map. Use from_formula with a GeoDataFrame, "
            "pass x as a GeoDataFrame, or pass a weights matrix."
        )
    units = table.data.iloc[layout.rows[:, 0]].set_axis(layout.units)
    if len(layout.times) > 1:
        for name in recipes.columns_used(recipe):
            require_column(name, table.data.columns, f"the recipe {recipe!r}")
            if table.data[name].dtype.kind in "biuf":
                values = table.data[name].to_numpy(dtype=float, na_value=np.nan)
                units = units.assign(**{name: values[layout.rows].mean(axis=1)})
    return SpatialMatrix(recipes.build(recipe, units))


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
