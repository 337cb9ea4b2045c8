"""The units and the weights of a prediction: the fitted map, or a new one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import AlignmentError, InputError, IslandWarning, warn
from ...kernels.matrices.matrix import SpatialMatrix
from ..dataset import NOT_LAGS, Dataset, arrange
from ..messages import listing, suggestion
from ..options import Align
from ..panels.new_rows import fitted_maps, stacked_like
from ..tables.frames import shapes_of
from ..tables.layout import Layout, cross_section
from ..tables.numeric import geometry_columns
from ..tables.table import Table, is_counting
from ..weights.advice import weights_advice
from ..weights.islands import among, island_remedy
from ..weights.loading import cut, label, named_weights, wants_building
from .new_rows import fitted_order, fitted_rows, panel_layout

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
        sample: Dataset,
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
    sample: Dataset, table: Table, request: WeightsRequest, align: Align
) -> tuple[Layout, Matrices]:
    """The layout of the new rows, and every needed matrix in the order of its units."""
    if sample.is_panel:
        return panel_layout(sample, table, align), panel_maps(sample, request, align)

    matrices = _loaded(sample, table, request.given, align)
    if not matrices and sample.full and sample.settings.islands == "drop":
        # Every matrix has a say in which units are islands, needed here or not.
        whole = sample.full
        order = fitted_order(whole.table, whole.units, table, align, sample.key)
        if order is not None:
            matrices = {key: cut(w, order) for key, w in whole.matrices.items()}
    if lacking := [key for key in request.needed if key not in matrices]:
        known = sample if len(table.y) == len(sample.units) else sample.full or sample
        order = fitted_order(known.table, known.units, table, align, sample.key)
        if order is not None:
            old = {key: cut(known.matrices[key], order) for key in request.needed}
            if all(_equal(old[key], matrices[key]) for key in request.from_w):
                return cross_section(table), old | matrices
        mapped = table.data is not None and geometry_columns(table.data)
        if not mapped or not set(lacking) <= set(sample.recipes):
            raise _no_weights(sample, table, lacking, bool(request.from_w))
        recipes = {key: sample.recipes[key] for key in lacking}
        matrices |= _loaded(sample, table, recipes, align)
    return cross_section(table), matrices


def panel_maps(sample: Dataset, request: WeightsRequest, align: Align) -> Matrices:
    """A panel predicts the fitted units, so new weights can be matched to those."""
    rebuilt = _on_fitted_units(sample, request.given, _insisting(sample, align))
    _advise_on_scale(sample, rebuilt, sample.units)
    own = sample.maps or sample.matrices
    return {key: own[key] for key in request.needed} | rebuilt


def advise_on_islands(sample: Dataset, matrices: Matrices, units: pd.Index) -> None:
    """Warn of new islands, if y lies so far from zero that a zero lag stands out."""
    for key, matrix in matrices.items():
        new = 0 < len(matrix.islands) < matrix.n and not len(
            sample.matrices[key].islands
        )
        if new and key not in NOT_LAGS and abs(sample.y.mean()) > 2 * sample.y.std():
            warn(
                f"The fit had no islands, but {listing(units[matrix.islands])} have no "
                "neighbours here, so their predictions lack any share of the "
                f"neighbours' outcome. {island_remedy()}",
                IslandWarning,
            )
            return


def on_fitted_map(sample: Dataset, w: Any) -> Matrices:
    """Further weights for the fitted units, by name."""
    maps = _on_fitted_units(sample, named_weights(w), sample.settings.align)
    return stacked_like(sample, maps)


def _on_fitted_units(
    sample: Dataset, weights: Mapping[str, Any], align: Align
) -> Matrices:
    """Weights for the units that were used, or for all that the fit was given."""
    if not weights:
        return {}
    if sample.table.gaps:
        return fitted_maps(sample, weights, align)
    settings, is_panel = replace(sample.settings, align=align), sample.is_panel
    table, used = sample.table, np.arange(len(sample.units))
    try:
        layout, whole = arrange(table, weights, settings, is_panel)
    except AlignmentError:
        if sample.full is None:
            raise
        table, used = sample.full.table, sample.full.used
        layout, whole = arrange(table, weights, settings, is_panel)
    islands = "attach" if settings.islands == "attach" else "keep"
    return among(whole, used, table, layout, islands)[1]


def geometry_of(table: Table) -> Any:
    """The GeoSeries of the rows, or None."""
    if (shapes := shapes_of(table.data)) is None:
        return None
    from geopandas import GeoSeries

    return GeoSeries(shapes)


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
    sample: Dataset, table: Table, weights: Mapping[str, Any], align: Align
) -> Matrices:
    if not weights:
        return {}
    if table.index is not None:
        align = _insisting(sample, align)
    _require_key(sample, table, weights, align)
    if table.ids is None and table.data is not None and align == "auto":
        if sample.key is not None and sample.key in table.data.columns:
            table = replace(table, ids=str(sample.key))
        elif sample.table.ids is None and table.labels.equals(sample.given.labels):
            # The fit found no column of ids for these rows, so none is looked for.
            moved = fitted_rows(sample, table, align)
            stays = moved is not None and np.array_equal(moved, np.arange(len(moved)))
            table = replace(table, has_keys=not stays)
    try:
        layout, matrices = arrange(
            table, weights, replace(sample.settings, align=align), False
        )
    except AlignmentError:
        # The rows that were fitted may come with the weights of all that were given.
        order = fitted_order(sample.table, sample.units, table, align, sample.key)
        if sample.full is None or order is None:
            raise
        whole = _on_fitted_units(sample, weights, _insisting(sample, align))
        return {name: cut(matrix, order) for name, matrix in whole.items()}
    _advise_on_scale(sample, matrices, layout.units)
    return matrices


def _insisting(sample: Dataset, align: Align) -> Align:
    return sample.settings.align if align == "auto" else align


def _require_key(
    sample: Dataset, table: Table, weights: Mapping[str, Any], align: Align
) -> None:
    """Refuse weights with ids, where x has lost the column that the fit matched by."""
    ids = sample.table.ids or sample.key
    if ids is None or table.ids or align == "position" or not is_counting(table.labels):
        return
    lost = sample.key is not None if table.data is None else ids not in table.data
    labelled = (
        hasattr(w, "neighbors")
        or (label(w) and not wants_building(w))
        or isinstance(w, pd.DataFrame)
        for w in weights.values()
    )
    if lost and any(labelled):
        raise AlignmentError(
            f"The fit matched rows to weights by the column {ids!r}, which x lacks. "
            "Add it, name another with ids=, or pass align='position'."
        )


def _advise_on_scale(sample: Dataset, matrices: Matrices, units: pd.Index) -> None:
    """Coefficients mean something else under another scaling, so only that is news."""
    for key, matrix in matrices.items():
        if sample.matrices[key].row_standardised and not matrix.row_standardised:
            weights_advice({key: matrix}, units)
            break


def _no_weights(
    sample: Dataset, table: Table, lacking: list[str], has_w: bool
) -> InputError:
    remedy = "Pass w for all the rows of x, old and new"
    if has_w:
        remedy = f"Pass the weights {listing(lacking)} too (m= takes an error matrix)"
    if set(lacking) <= set(sample.recipes):
        remedy += ", or give x its geometry so that the recipes can be built again"
    elif len(table.y) in (len(sample.units), len(sample.given.y)) and not has_w:
        remedy += ", or align='position' if they are the fitted units in their order"
    if sample.table.ids and not table.ids:
        remedy += f". The fit knew its units by the column {sample.table.ids!r}"
    return InputError(
        f"The {len(table.y):,} rows of x are not the fitted map of "
        f"{len(sample.units):,} units, so its weights do not apply. {remedy}."
    )


def _equal(a: SpatialMatrix, b: SpatialMatrix) -> bool:
    return a is b or (a.n == b.n and np.allclose((a.csr - b.csr).data, 0, atol=1e-12))
