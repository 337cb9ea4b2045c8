"""A fit's predictions: its components', weighted and in the user's row order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..exceptions import FallbackWarning, InputError, Note, warn
from ..inputs.dataset import Dataset
from ..inputs.prediction.new_data import NewData
from ..kernels.arrays import Array, Mask
from ..kernels.inference.multipliers import is_stable
from ..kernels.matrices.filters import Filter
from .component import Component, Matrices, pooled, weighted
from .predictors import predictor

STEP_IN = 0.9  # a step that is short, and leaves the filter well conditioned
WIDE_WEIGHTS = (
    "Such a value is a quirk of many neighbours among few units: fit with fewer "
    "neighbours."
)


def needed_matrices(
    components: Sequence[Component], with_errors: bool
) -> tuple[str, ...]:
    """The error process matters only for intervals, and given known outcomes."""
    names: list[str] = []
    for component in weighted(components):
        names += [*component.lags, *(component.errors if with_errors else ())]
        names += [component.durbin.matrix] if component.durbin else []
        if component.past and component.past.matrix:
            names.append(component.past.matrix)
    return tuple(dict.fromkeys(names))


def predict(
    components: Sequence[Component], fitted: Dataset, new: NewData, with_std_err: bool
) -> tuple[Array, Array]:
    """The weighted predictions and their standard errors, in the user's row order."""
    parts, given, scale = weighted(components), new.table.y, np.ones(1)
    if with_std_err and any(np.isnan(c.covariance).any() for c in parts):
        warn(
            "Some estimates have no standard error, so the intervals leave out their "
            "uncertainty and may be too narrow.",
            FallbackWarning,
        )
    if fitted.effects == "both" and np.any(_unseen(new) & (new.periods < 0)):
        text = (
            "The time effect of a new period is unknown, so the mean effect of the "
            "fitted periods is used. Give y for some units to estimate it."
        )
        warn(Note("new_period", text), FallbackWarning)
    parts = [_stable(component, new) for component in parts]
    if fitted.row_weights is not None:
        new = new.whitened(fitted)
        scale = scale if new.scale is None else new.scale
    each = []
    for component in parts:
        one = predictor(fitted.whitened, component, new)
        if with_std_err:
            each.append((component.weight, *one.moments()))
        else:
            each.append((component.weight, one.values(), np.zeros(new.y.shape)))
    mean, error = (values / scale[:, None] for values in pooled(each))
    known = np.where(np.isnan(given), np.nan, 0.0)
    return _in_row_order(new, mean, given), _in_row_order(new, error, known)


def interval_table(
    mean: Array, error: Array, df: float, level: float, index: pd.Index
) -> pd.DataFrame:
    """Predictions with their standard errors, and intervals from Student's t."""
    margin = error * stdtrit(df, (1 + level) / 2)
    columns = {"predicted": mean, "std_err": error}
    return pd.DataFrame(
        columns | {"lower": mean - margin, "upper": mean + margin}, index
    )


def _in_row_order(data: NewData, values: Array, known: Array) -> Array:
    """`known` where it is not NaN, and the (n, T) values elsewhere."""
    column = np.full(len(known), np.nan)
    column[data.rows] = values
    return np.where(np.isnan(known), column, known)


def _stable(component: Component, new: NewData) -> Component:
    """The component, if the new matrices can take its parameters or they be clipped."""
    matrices = new.matrices
    if new.clips:
        lags, errors = (
            clipped(t, matrices) for t in (component.lags, component.errors)
        )
        return replace(component, lags=lags, errors=errors)
    if not is_stable(lag := component.lag_filter(matrices)):
        raise _unstable(lag, "rho")
    if not component.errors.keys() <= matrices.keys():
        return component
    if is_stable(error := component.error_filter(matrices)):
        return component
    if not _is_negative_on_standard(error):
        raise _unstable(error, "lambda")
    return _with_stable_errors(component, matrices)


def _unseen(data: NewData) -> Mask:
    """The periods in which no outcome is known."""
    if data.cells is None:
        return np.asarray(np.isnan(data.y).all(axis=0))
    return np.bincount(data.cells.periods, ~np.isnan(data.y[:, 0])) == 0


def clipped(values: Mapping[str, float], matrices: Matrices) -> Mapping[str, float]:
    """One filter's parameters, moved towards zero until these matrices can take them.

    A part of a map can have a wider stable range than the whole.
    """
    while not is_stable(Filter((matrices[k], v) for k, v in values.items())):
        values = {name: STEP_IN * value for name, value in values.items()}
    return values


def _with_stable_errors(component: Component, matrices: Matrices) -> Component:
    """Lambda can be clipped. Rho cannot, since it also sets the level of y."""
    errors = clipped(component.errors, matrices)
    old, new = (sum(one.values()) for one in (component.errors, errors))
    warn(
        f"lambda = {old:.4g} lies below the stable range of this map's weights, "
        f"so {new:.4g} is used. {WIDE_WEIGHTS}",
        FallbackWarning,
    )
    return replace(component, errors=errors)


def _is_negative_on_standard(spatial: Filter) -> bool:
    """Whether the values are negative, on weights whose scale is not at fault."""
    return all(w.row_standardised and value <= 0 for w, value in spatial.terms)


def _unstable(spatial: Filter, name: str) -> InputError:
    values = ", ".join(f"{value:.4g}" for _, value in spatial.terms)
    ends = spatial.terms[0][0].interval if len(spatial.terms) == 1 else None
    span = f", which is {ends.lower:.4g} to {ends.upper:.4g}" if ends else ""
    remedy = (
        WIDE_WEIGHTS
        if _is_negative_on_standard(spatial)
        else "Scale the weights as those of the fit were scaled, usually by "
        "row-standardising both."
    )
    return InputError(
        f"{name} = {values} lies outside the stable range of these weights{span}, so "
        f"the model has no prediction there. {remedy}"
    )
