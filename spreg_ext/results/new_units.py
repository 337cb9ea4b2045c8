"""`predict_at`: value new units from their regressors and the fitted units nearby."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, InputError, Note, advice, warn
from ..inputs.dataset import Dataset
from ..inputs.formulas.outcome_scale import OutcomeScale
from ..inputs.messages import listing
from ..inputs.prediction.new_data import bound, new_weights
from ..inputs.prediction.new_units import FittedMap, NewUnits
from ..inputs.schema import Coded
from ..inputs.tables.frames import as_pandas, shapes_of, with_text_names
from ..kernels.arrays import Array, Mask
from ..kernels.parallel import parallel_map
from .component import Component, pooled, weighted

BATCH = 50_000  # new units at a time, so that their links take tens of megabytes
FAR = 3.0  # times the widest gap between fitted units: no longer among them

Intervals = Callable[[NewUnits], Sequence[Array]]


def predict_at(data: Dataset, layer: Any, intervals: Intervals) -> pd.DataFrame:
    """The frame of `Fit.predict_at`.

    `intervals` gives a batch's predictions and their two ends, on the model's scale.
    """
    from geopandas import GeoDataFrame, GeoSeries

    if data.is_panel:
        raise InputError(
            "A panel model has an effect for each fitted unit and none for a new one, "
            "so predict_at does not take it. Fit one period for new units"
            + advice(", or use predict() for new periods.", ".")
        )
    fitted, layer = FittedMap(data), with_text_names(as_pandas(layer))
    if not isinstance(layer, pd.DataFrame) or (found := shapes_of(layer)) is None:
        raise InputError(
            "predict_at needs a layer of points or polygons"
            + advice(", as a GeoDataFrame.", ".")
        )
    if not len(layer):
        raise InputError("The layer has no rows.")
    shapes = GeoSeries(found)
    fitted.require_comparable(shapes)
    coded, points = bound(data, layer), fitted.locate(shapes)
    x = np.column_stack([np.ones((len(layer), int(data.constant))), coded.x])
    placed = np.asarray(np.isfinite(points).all(axis=1))
    rows = np.flatnonzero(placed & np.isfinite(x).all(axis=1))
    _name_empty_rows(layer.index, coded, placed)
    weights = new_weights(data, layer)
    weights = np.where(np.isnan(weights), data.typical_weight, weights)

    def batch(at: np.ndarray) -> Array:
        units = NewUnits(x[at], points[at], weights[at], layer.iloc[at], fitted)
        return np.column_stack(intervals(units))

    values = np.full((len(layer), 3), np.nan)
    batches = [rows[start : start + BATCH] for start in range(0, len(rows), BATCH)]
    shown = len(batches) > 1 and data.settings.progress
    parts = parallel_map(batch, batches, progress=shown, label="batches")
    for at, part in zip(batches, parts, strict=True):
        values[at] = part
    beyond = np.zeros(len(layer), bool)
    beyond[rows] = beyond_range(data, x[rows]) | _far(
        fitted, points[rows], layer.index[rows]
    )
    scale = OutcomeScale.of(data.table)
    table = pd.DataFrame(scale(values), layer.index, ["predicted", "lower", "upper"])
    table = GeoDataFrame(
        table.assign(beyond_range=beyond), geometry=shapes.array.copy()
    )
    table.attrs["outcome"] = scale.name
    return table


def beyond_range(data: Dataset, x: Array) -> Mask:
    """Which rows of x (m, k) have a regressor outside its range in the fitted rows."""
    low, high = data.x.min(axis=(0, 1)), data.x.max(axis=(0, 1))
    slack = 1e-9 * (high - low)  # for rounding in a formula's transforms
    return np.asarray(((x < low - slack) | (x > high + slack)).any(axis=1))


def regression_at(
    components: Sequence[Component], data: Dataset, units: NewUnits
) -> tuple[Array, Array]:
    """The weighted predictions of spatial regressions, and their standard errors."""
    return pooled([(c.weight, *_moments(c, data, units)) for c in weighted(components)])


def design_at(component: Component, data: Dataset, units: NewUnits) -> Array:
    """The new units' regressors, with the lags of the fitted units' around them."""
    if (durbin := component.durbin) is None:
        return component.design(units.x[:, None], {})[:, 0]
    own, size = component.regressors(data)[:, 0], len(durbin.columns)
    # A new unit's lag of order p is its neighbours' mean lag of order p - 1.
    lower = [*durbin.columns, *range(len(data.names), component.static_size - size)]
    return np.hstack([units.x, units.links[durbin.matrix] @ own[:, lower]])


def _moments(
    component: Component, data: Dataset, units: NewUnits
) -> tuple[Array, Array]:
    """x beta + rho w'y + lam m'u, with its variance by the delta method."""
    y, links = data.y[:, 0], units.links
    lagged = [data.matrices[name].lag(y) for name in component.lags]
    own = np.column_stack([component.regressors(data)[:, 0], *lagged])
    new = [design_at(component, data, units), *(links[w] @ y for w in component.lags)]
    slopes = np.column_stack(new)
    values = component.parameters[: own.shape[1]]
    mean, u = slopes @ values, y - own @ values
    residuals = [links[name] @ u for name in component.errors]
    for (name, lam), nearby in zip(component.errors.items(), residuals, strict=True):
        mean += lam * nearby
        slopes = slopes - lam * (links[name] @ own)
    slopes, vm = np.column_stack([slopes, *residuals]), component.covariance
    estimation = np.sum(slopes @ np.nan_to_num(vm) * slopes, axis=1)
    return mean, component.sig2 / units.weights + np.maximum(estimation, 0)


def _name_empty_rows(labels: pd.Index, coded: Coded, placed: Mask) -> None:
    reasons: dict[str, Mask] = {"no geometry": ~placed}
    for name, blank in coded.blanks.items():
        unseen = coded.unseen.get(name, pd.Series())
        strange = np.isin(np.arange(len(labels)), unseen.index)
        reasons[f"no value in {name!r}"] = blank & ~strange
        levels = listing(unseen.unique(), 5)
        reasons[f"a level of {name!r} that the fit did not see ({levels})"] = strange
    explained = np.any([*reasons.values()], axis=0)
    broken = ~np.isfinite(coded.x).all(axis=1)
    reasons["a regressor that is missing or not finite"] = broken & ~explained
    if text := _rows_with(labels, reasons):
        warn(Note("rows_left_empty", f"Left empty: {text}."), DataWarning)


def _rows_with(labels: pd.Index, reasons: Mapping[str, Mask]) -> str:
    return "; ".join(
        f"rows {listing(labels[rows])}, with {reason}"
        for reason, rows in reasons.items()
        if rows.any()
    )


def _far(fitted: FittedMap, points: Array, labels: pd.Index) -> Mask:
    far = fitted.tree.query(points)[0] > FAR * fitted.gaps.max()
    if far.any():
        text = (
            f"Rows {listing(labels[far])} lie far from every fitted unit, so their "
            "predictions lean on neighbours that are not near. They are marked in "
            "beyond_range. If that is a surprise, check the layer's CRS."
        )
        warn(Note("far_from_map", text), DataWarning)
    return np.asarray(far)
