"""Every matrix, given or built from a recipe, in the order of a table's units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, advice
from ...kernels.matrices.matrix import SpatialMatrix
from ..messages import require_column
from ..options import Settings
from ..tables.layout import Layout, cross_section, panel
from ..tables.table import Table
from . import recipes
from .align import Match
from .evidence import Evidence
from .loading import Weights, load, wants_building


def arrange(
    table: Table, weights: Mapping[str, Any], settings: Settings, is_panel: bool
) -> tuple[Layout, dict[str, SpatialMatrix]]:
    """Find the table's units, and put every matrix in their order."""
    given = {name: w for name, w in weights.items() if not wants_building(w)}
    loaded: dict[str, Weights] = _shared(
        given, lambda name: load(given[name], name, table.data, table.ids or table.unit)
    )
    size, ids = next(((w.matrix.n, w.ids) for w in loaded.values()), (None, None))
    layout = panel(table, size, ids) if is_panel else cross_section(table)
    keys = table.data
    takes_ids = table.coding is not None or table.has_keys
    if keys is None and table.labels.nlevels > 1:
        keys = pd.DataFrame(index=table.labels)
    evidence = Evidence(keys, layout.rows, table.y, table.x, takes_ids)
    matches: list[Match] = []
    lacking: list[str] = []

    def matrix(name: str) -> SpatialMatrix:
        if name not in loaded:
            units = _units_for(weights[name], table, layout)
            built, notes = recipes.build_with_notes(weights[name], units)
            lacking.extend(notes)
            return SpatialMatrix(built)
        matches.append(Match(loaded[name], name, layout, evidence))
        return matches[-1].apply(settings.align, settings.missing)

    matrices = _shared(weights, matrix)
    notes = (*layout.notes, *(note for match in matches for note in match.notes))
    key = next((m.key for m in matches if m.key is not None and m.notes), None)
    return replace(layout, notes=(*notes, *lacking), key=key), matrices


def _shared(weights: Mapping[str, Any], make: Any) -> dict[str, Any]:
    """Call `make(name)` once for all the names that stand for the same weights."""
    keys = {name: w if isinstance(w, str) else id(w) for name, w in weights.items()}
    made: dict[object, Any] = {}
    for name, key in keys.items():
        if key not in made:
            made[key] = make(name)
    return {name: made[key] for name, key in keys.items()}


def _units_for(recipe: str, table: Table, layout: Layout) -> pd.DataFrame:
    """A row for each unit, with the mean over time of the recipe's column."""
    if table.data is None:
        raise InputError(
            f"The recipe {recipe!r} needs a map. "
            + advice(
                "Use from_formula with a GeoDataFrame, pass x as a GeoDataFrame, or "
                "pass a weights matrix.",
                "Use a map, or a weights file.",
            )
        )
    units = table.data.iloc[layout.rows[:, 0]].set_axis(layout.units)
    if len(layout.times) > 1:
        for name in recipes.columns_used(recipe):
            require_column(name, table.data.columns, f"the recipe {recipe!r}")
            if table.data[name].dtype.kind in "biuf":
                values = table.data[name].to_numpy(dtype=float, na_value=np.nan)
                values = values[layout.rows]
                if layout.present is not None:
                    values = np.ma.masked_where(
                        ~layout.present | np.isnan(values), values
                    )
                means = np.ma.filled(values.mean(axis=1), np.nan)
                units = units.assign(**{name: means})
    return units
