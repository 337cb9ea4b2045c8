"""The units and the weights of a prediction: the fitted map, or a new one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, InputError
from ...kernels.arrays import Indices
from ...kernels.matrices.matrix import SpatialMatrix
from ..messages import listing, suggestion
from ..options import Align
from ..sample import Sample, arrange
from ..tables.layout import Layout, cross_section, key_column, panel
from ..tables.numeric import geometry_columns
from ..tables.table import Table, is_counting, is_permutation
from ..weights.advice import weights_advice
from ..weights.align import differences, locate
from ..weights.loading import cut, named_weights

Names = Mapping[str, str]
Matrices = dict[str, SpatialMatrix]


@dataclass(frozen=True)
class WeightsRequest:
    """The user's weights by their keys in the sample, and the keys that are needed.

    `from_w` holds the keys that came from the argument `w`.
    """

    given: Mapping[str, Any]
    from_w: frozenset[str]
    needed: tuple[str, ...]

    @classmethod
    def of(
        cls,
        sample: Sample,
        w: Any,
        m: Any,
        names: tuple[Names, Names],
        needed: tuple[str, ...],
    ) -> "WeightsRequest":
        """`names` maps the names in the fit's `w`, and in its `m`, to their keys."""
        w_names, m_names = names
        m = w if isinstance(m, str) and m == "same" else m
        from_w = _by_key(w, w_names or m_names, "w")
        given = from_w | _by_key(m, m_names, "m")
        # A matrix that served twice in the fit does so again.
        for key in set(needed) - set(given):
            for other, weights in from_w.items():
                if _equal(sample.matrices[key], sample.matrices[other]):
                    given.setdefault(key, weights)
        used = {key: given[key] for key in needed if key in given}
        return cls(used, frozenset(from_w) & set(used), needed)


def place(
    sample: Sample, table: Table, request: WeightsRequest, align: Align
) -> tuple[Layout, Matrices]:
    """The layout of the new rows, and every needed matrix in the order of its units."""
    if len(sample.times) > 1:
        # The units are the fitted ones, so new weights can be matched to those.
        rebuilt = _loaded(sample, sample.table, request.given, align)
        kept = {key: sample.matrices[key] for key in request.needed}
        return _panel_layout(sample, table, align), kept | rebuilt

    matrices = _loaded(sample, table, request.given, align)
    if lacking := [key for key in request.needed if key not in matrices]:
        order = _fitted_order(sample, table, align)
        if order is not None:
            old = {key: cut(sample.matrices[key], order) for key in request.needed}
            if all(_equal(old[key], matrices[key]) for key in request.from_w):
                return cross_section(table), old | matrices
        mapped = table.data is not None and geometry_columns(table.data)
        if not mapped or not set(lacking) <= set(sample.recipes):
            raise _no_weights(sample, table, lacking, bool(request.from_w))
        recipes = {key: sample.recipes[key] for key in lacking}
        matrices |= _loaded(sample, table, recipes, align)
    return cross_section(table), matrices


def on_fitted_map(sample: Sample, w: Any) -> Matrices:
    """Further weights for the fitted units, by name."""
    weights, is_panel = named_weights(w), len(sample.times) > 1
    return arrange(sample.table, weights, sample.settings, is_panel)[1]


def geometry_of(table: Table) -> Any:
    """The GeoSeries of the rows, or None."""
    if table.data is None or not (names := geometry_columns(table.data)):
        return None
    from geopandas import GeoSeries

    active = getattr(table.data, "active_geometry_name", None)
    return GeoSeries(table.data[active if active in names else names[0]])


def _by_key(weights: Any, names: Names, argument: str) -> dict[str, Any]:
    given = {name: w for name, w in named_weights(weights).items() if w is not None}
    if not given or not names:
        return {}
    if isinstance(weights, Mapping):
        for name in given:
            if name not in names:
                raise InputError(
                    f"The fit has no weights named {name!r} in {argument}. "
                    f"{suggestion(name, names)}"
                )
        return {names[name]: value for name, value in given.items()}
    if set(given) == set(names):
        return {names[name]: value for name, value in given.items()}
    if len(given) != len(names):
        raise InputError(
            f"{argument} needs a matrix for each of {listing(names)}, as a list in "
            f"that order or as a dict; got {len(given)}."
        )
    return dict(zip(names.values(), given.values(), strict=True))


def _loaded(
    sample: Sample, table: Table, weights: Mapping[str, Any], align: Align
) -> Matrices:
    if not weights:
        return {}
    if align == "auto" and table.index is not None:
        align = sample.settings.align
    ids = sample.table.ids
    lost_ids = ids and not table.ids and table.data is not None and align != "position"
    given = any(hasattr(w, "neighbors") for w in weights.values())
    if lost_ids and given and is_counting(table.labels):
        raise AlignmentError(
            f"The fit matched rows to weights by the column {ids!r}, which x lacks. "
            "Add it, name another with ids=, or pass align='position'."
        )
    settings = replace(sample.settings, align=align)
    layout, matrices = arrange(table, weights, settings, len(sample.times) > 1)
    # Coefficients mean something else under another scaling, so only that is news.
    for key, matrix in matrices.items():
        if sample.matrices[key].row_standardised and not matrix.row_standardised:
            weights_advice({key: matrix}, layout.units)
            break
    return matrices


def _fitted_order(sample: Sample, table: Table, align: Align) -> Indices | None:
    """Each new row's place among the fitted units, or None on another map."""
    fitted, n = sample.table, len(sample.units)
    if len(table.y) != n:
        return None
    if align == "position":
        return np.arange(n)
    order: Indices | None = np.arange(n)
    if fitted.ids is None:
        order = _order(table.labels, fitted.labels, align == "auto")
    elif table.ids is not None:
        order = _order(key_column(table, table.ids), sample.units, False)
    elif table.index is not None and is_counting(table.index):
        return None
    elif table.index is not None:
        orders = (
            _order(table.index, own, False) for own in (sample.units, fitted.labels)
        )
        order = next((found for found in orders if found is not None), None)
    return order if order is None or _same_places(fitted, order, table) else None


def _same_places(fitted: Table, order: Indices, table: Table) -> bool:
    """False if the shapes show that equal labels stand for other units."""
    before, after = geometry_of(fitted), geometry_of(table)
    if before is None or after is None:
        return True
    if before.crs and after.crs:
        after = after.to_crs(before.crs)
    old, new = before.array.bounds[order], after.array.bounds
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


def _panel_layout(sample: Sample, table: Table, align: Align) -> Layout:
    """Rows for the fitted units, in their order, in one period or more."""
    fitted, n = sample.table, len(sample.units)
    if fitted.unit and not table.unit and table.data is not None and align == "auto":
        raise AlignmentError(
            f"x needs the column {fitted.unit!r}, which names each row's unit. Add it, "
            "or pass align='position' if each period has the units in the fitted order."
        )
    table = replace(table, ids=None, time=table.time if table.unit else None)
    times = key_column(table, table.time).unique() if table.time else pd.Index([None])
    if len(times) == 1 and (len(table.y) <= n or table.unit):
        layout = _one_period(table, times)
    else:
        layout = panel(table, n)
    known = sample.units
    if fitted.unit is not None:
        known = key_column(fitted, fitted.unit)[sample.rows[:, 0]]
    if sample.settings.missing == "drop" and layout.source != "position":
        # Units that the fit left out have no effect, and so get no prediction.
        found = locate(known, layout.units)
        if len(layout.units) > n and np.all(found >= 0):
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


def _no_weights(
    sample: Sample, table: Table, lacking: list[str], has_w: bool
) -> InputError:
    remedy = "Pass w for all the rows of x, old and new"
    if has_w:
        remedy = f"Pass the weights {listing(lacking)} too (m= takes an error matrix)"
    if set(lacking) <= set(sample.recipes):
        remedy += ", or give x its geometry so that the recipes can be built again"
    elif len(table.y) == len(sample.units) and not has_w:
        remedy += ", or align='position' if they are the fitted units in their order"
    if sample.table.ids and not table.ids:
        remedy += f". The fit knew its units by the column {sample.table.ids!r}"
    return InputError(
        f"The {len(table.y):,} rows of x are not the fitted map of "
        f"{len(sample.units):,} units, so its weights do not apply. {remedy}."
    )


def _equal(a: SpatialMatrix, b: SpatialMatrix) -> bool:
    return a is b or (a.n == b.n and np.allclose((a.csr - b.csr).data, 0, atol=1e-12))
