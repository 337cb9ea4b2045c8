"""Match weights to a panel in which no period need list every unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..dataset import arrange
from ..options import Settings
from ..tables.layout import Layout, key_column
from ..tables.table import Table
from ..weights.ids import locate
from ..weights.loading import Weights, cut, load, wants_building


def arrange_with_gaps(
    table: Table, weights: Mapping[str, Any], settings: Settings
) -> tuple[Layout, dict[str, SpatialMatrix]]:
    """As `arrange`, whose order of the units is that of their first rows."""
    keys = unit_and_time(table)
    if keys is None:
        return arrange(table, weights, settings, True)
    made: dict[int, Any] = {}
    for name, w in weights.items():
        if id(w) not in made:
            made[id(w)] = w if wants_building(w) else _of_known(w, name, table, keys)
    loaded = {name: made[id(w)] for name, w in weights.items()}

    ranks = _unit_order(*keys)
    by_position = settings.align == "position"
    if ranks is None and by_position and not all(map(wants_building, weights.values())):
        raise AlignmentError(
            "align='position' needs the order of the units, but with these gaps the "
            "rows do not show it. Stack the rows by unit, in the weights' order, or "
            "give the weights the units' names as ids."
        )
    if ranks is None or np.array_equal(ranks, keys[0].factorize()[0]):
        return arrange(table, loaded, settings, True)
    order = np.argsort(ranks, kind="stable")
    layout, matrices = arrange(table.take(order), loaded, settings, True)
    return replace(layout, rows=order[layout.rows]), matrices


def unit_and_time(
    table: Table, units: pd.Index | None = None
) -> tuple[pd.Index, pd.Index] | None:
    """Each row's labels, if it has them. The level of an index with more is the unit.

    Known `units` settle that instead.
    """
    if table.unit is not None and table.time is not None:
        return key_column(table, table.unit), key_column(table, table.time)
    if table.unit is not None or table.time is not None or table.labels.nlevels != 2:
        return None
    first, second = map(table.labels.get_level_values, (0, 1))
    scores = [
        (
            0 if units is None else np.mean(locate(level.unique(), units) >= 0),
            level.nunique(),
        )
        for level in (first, second)
    ]
    return (second, first) if scores[1] > scores[0] else (first, second)


def _of_known(
    w: Any, name: str, table: Table, keys: tuple[pd.Index, pd.Index]
) -> Weights:
    """The weights without the units that have no row at all, if their ids show it."""
    loaded = load(w, name, table.data, table.ids or table.unit)
    ids = pd.RangeIndex(loaded.matrix.n) if loaded.ids is None else loaded.ids
    labels = (key_column(table, table.ids) if table.ids else keys[0]).unique()
    if len(labels) >= len(ids) or (found := np.sort(locate(labels, ids)))[0] < 0:
        return loaded
    # Labels that lack a zero may count from one, where the weights count from zero.
    if found[0] > 0 and ids.equals(pd.RangeIndex(len(ids))) and table.ids is None:
        return loaded
    part = cut(loaded.matrix, found)
    return replace(loaded, matrix=part, ids=ids[found], in_order=False)


def _unit_order(units: pd.Index, times: pd.Index) -> Indices | None:
    """Each row's unit's rank, in an order that every period's rows keep to.

    A unit that the first period lacks would otherwise come after all the others.
    """
    codes, periods = units.factorize()[0], times.factorize()[0]
    if len(codes) == (codes.max() + 1) * (periods.max() + 1):
        return codes
    by_period = np.argsort(periods, kind="stable")
    orders = [units.factorize(sort=True)[0], codes]
    fullest = codes[periods == np.bincount(periods).argmax()]
    if len(fullest) == codes.max() + 1:
        orders.append(np.argsort(fullest)[codes])
    for ranks in orders:
        if np.all((np.diff(ranks[by_period]) > 0) | (np.diff(periods[by_period]) > 0)):
            return ranks
    return None
