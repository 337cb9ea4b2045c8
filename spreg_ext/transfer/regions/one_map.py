"""Regions from a formula: one map cut into groups, or several frames coded alike."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError, option
from ...inputs.dataset import arrange
from ...inputs.formulas.formula import formula_table
from ...inputs.messages import listing, require_column, suggestion
from ...inputs.options import Settings
from ...inputs.tables.frames import as_pandas, with_text_names
from ...inputs.tables.layout import Layout, key_column
from ...inputs.tables.numeric import geometry_columns
from ...inputs.tables.row_values import row_weights
from ...inputs.tables.table import Table
from ...inputs.weights.align import locate
from ...inputs.weights.loading import cut, label, wants_building
from .sources import Piece


@dataclass(frozen=True)
class OneMap:
    """Stands for the sources of `from_formula`: the other groups, and `others`."""

    group: str
    target: Hashable
    others: Any = None


@dataclass(frozen=True)
class Atlas:
    """Each unit's geometry and region, for maps of the sources."""

    geometry: Any
    groups: pd.Index
    target: Hashable


@dataclass(frozen=True)
class Regions:
    """The target and what to call it, the sources, and the map that they came from.

    `layout` tells how the rows of the whole map met its weights. `in_target` has
    the labels of those rows, and marks the target's.
    """

    target: Piece
    name: str
    sources: dict[Hashable, Any]
    name_w: str
    atlas: Atlas | None
    layout: Layout
    in_target: pd.Series


def split(
    table: Table, weights: Mapping[str, Any], settings: Settings, one_map: OneMap
) -> Regions:
    """Given weights are cut to each region. Recipes are left to be built in each."""
    groups = key_column(table, one_map.group)
    codes, distinct = groups.factorize(sort=True)
    names = distinct.tolist()
    target = names[_position(one_map, distinct)]
    given = {name: w for name, w in weights.items() if not wants_building(w)}
    layout, whole = arrange(table, given, settings, False)
    if settings.sample_weight is not None:
        rows = layout.rows[:, 0]
        rows = rows[~np.isnan(table.y + table.x.sum(axis=1))[rows], None]
        found = row_weights(table, replace(layout, rows=rows), rows, settings)
        table = replace(table, weights=found)
    pieces: dict[Hashable, Any] = {}
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        own = {n: cut(whole[n], rows) if n in whole else w for n, w in weights.items()}
        pieces[name] = Piece(table.take(rows), own)
    pieces |= _others(one_map, names)
    geometry = getattr(table.data, "active_geometry_name", None)
    return Regions(
        target=pieces.pop(target),
        name=target if isinstance(target, str) else f"{one_map.group} {target}",
        sources=pieces,
        layout=layout,
        in_target=pd.Series(codes == names.index(target), table.labels),
        name_w=", ".join(
            dict.fromkeys(label(w) or "unknown" for w in weights.values())
        ),
        atlas=Atlas(table.data[geometry], groups, target) if geometry else None,  # type: ignore[index]
    )


def cut_labels(cluster: Any, in_target: pd.Series | None, align: str) -> Any:
    """Cluster labels that follow the rows of the whole map are cut like them."""
    if in_target is None:
        return cluster
    cluster, rows = as_pandas(cluster), in_target.to_numpy()
    if isinstance(cluster, pd.Series | pd.DataFrame):
        in_order = align == "position" or cluster.index.equals(in_target.index)
        return cluster[rows] if in_order and len(cluster) == len(rows) else cluster
    labels = np.asarray(cluster, dtype=object)
    return labels[rows] if labels.shape[:1] == rows.shape else cluster


def _position(one_map: OneMap, distinct: pd.Index) -> int:
    target = one_map.target
    if np.isscalar(target) or isinstance(target, pd.Timestamp):
        found = int(locate(pd.Index([target]), distinct)[0])
        if found >= 0:
            return found
    raise InputError(
        f"{option('target')} must be one value of {one_map.group!r}; got {target!r}. "
        f"{suggestion(target, distinct)}"
    )


def _others(one_map: OneMap, groups: list[Hashable]) -> Mapping[Hashable, Any]:
    others = {} if one_map.others is None else one_map.others
    if not isinstance(others, Mapping):
        raise TypeError(
            f"With {option('group=')}, sources must be a dict of further sources; got "
            f"{type(others).__name__}. To use some groups only, filter the data."
        )
    if both := [name for name in others if name in groups]:
        raise InputError(
            f"{listing(both)} is both a group and a name in sources. Rename the source."
        )
    return others


def coded(
    formula: str, data: pd.DataFrame, sources: Any, ids: str | None, group: str | None
) -> tuple[Table, Any]:
    """The table of `data`, and the sources with a table for each (frame, w).

    The frames are coded as one, so that they share their levels and centres.
    """
    data = with_text_names(as_pandas(data))
    frames = {
        name: frame
        for name, source in (sources.items() if isinstance(sources, Mapping) else ())
        if isinstance(source, tuple) and len(source) == 2
        if isinstance(frame := with_text_names(as_pandas(source[0])), pd.DataFrame)
    }
    if isinstance(data, pd.DataFrame):
        for role, key in {"ids=": ids, "group=": group}.items():
            if key is not None:
                require_column(key, _keys(data), role)
    if not frames or not isinstance(data, pd.DataFrame):
        # As `unit`, the group is left out of a formula's dot.
        table = formula_table(formula, data, ids=ids, unit=group)
        return replace(table, unit=None), sources

    columns = data.columns.drop(geometry_columns(data))
    parts = [f.loc[:, f.columns.isin(columns)] for f in (data, *frames.values())]
    stacked = pd.concat([pd.DataFrame(p) for p in parts if len(p)], ignore_index=True)
    ids_column, group_column = (key if key in columns else None for key in (ids, group))
    whole = formula_table(formula, stacked, ids=ids_column, unit=group_column)
    ends = np.cumsum([len(part) for part in parts])

    def table_of(frame: pd.DataFrame, end: int) -> Table:
        own = whole.take(np.arange(end - len(frame), end))
        key = ids if ids in _keys(frame) else None
        return replace(own, index=frame.index, data=frame, ids=key, unit=None)

    tables = dict(sources)
    for (name, frame), end in zip(frames.items(), ends[1:], strict=True):
        for column in whole.blanks:
            require_column(column, frame.columns, f"the source {name!r}")
        tables[name] = table_of(frame, end), None, sources[name][1]
    return table_of(data, ends[0]), tables


def _keys(frame: pd.DataFrame) -> list[Any]:
    return [*frame.columns, *(name for name in frame.index.names if name is not None)]
