"""A fit's predictions: its components', weighted and in the user's row order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..exceptions import FallbackWarning, InputError, warn
from ..inputs.prediction.new_data import NewData
from ..kernels.arrays import Array, Mask
from ..kernels.inference.multipliers import is_stable
from ..kernels.matrices.filters import Filter
from .component import Component, Matrices, pooled, weighted
from .estimates import Estimates
from .panels.predictors import Forecaster, StackedPredictor
from .predictor import Predictor

STEP_IN = 0.9
WIDE_WEIGHTS = (
    "Such a value is a quirk of many neighbours among few units: fit with fewer "
    "neighbours."
)


def needed_matrices(fit: Estimates, with_errors: bool) -> tuple[str, ...]:
    """The error process matters only for intervals, and given known outcomes."""
    names: list[str] = []
    for component in weighted(fit.components):
        names += [*component.lags, *(component.errors if with_errors else ())]
        names += [component.durbin.matrix] if component.durbin else []
        if component.past and component.past.matrix:
            names.append(component.past.matrix)
    return tuple(dict.fromkeys(names))


def predictions(fit: Estimates, data: NewData) -> Array:
    """A column in the order of the user's rows."""
    parts = [p.component.weight * p.values() for p in _predictors(fit, data)]
    return _in_row_order(data, np.sum(parts, axis=0), data.table.y)[:, None]


def prediction_table(fit: Estimates, data: NewData, level: float) -> pd.DataFrame:
    """The predictions with their standard errors and intervals."""
    if any(np.isnan(c.covariance).any() for c in weighted(fit.components)):
        warn(
            "Some estimates have no standard error, so the intervals leave out their "
            "uncertainty and may be too narrow.",
            FallbackWarning,
        )
    each = [(p.component.weight, *p.moments()) for p in _predictors(fit, data)]
    mean, error = pooled(each)
    known = np.where(np.isnan(data.table.y), np.nan, 0.0)
    # These two corrections make the interval exact for least squares.
    free = max(fit._count - fit._df, 1)
    error = _in_row_order(data, error * np.sqrt(fit._count / free), known)
    margin = error * stdtrit(free, (1 + level) / 2)
    mean = _in_row_order(data, mean, data.table.y)
    columns = {"predicted": mean, "std_err": error}
    ends = {"lower": mean - margin, "upper": mean + margin}
    return pd.DataFrame(columns | ends, data.table.labels)


def _in_row_order(data: NewData, values: Array, known: Array) -> Array:
    """`known` where it is not NaN, and the (n, T) values elsewhere."""
    column = np.full(len(known), np.nan)
    column[data.rows] = values
    return np.where(np.isnan(known), column, known)


def _predictors(fit: Estimates, data: NewData) -> Iterator[Predictor]:
    if fit.effects == "both" and np.any(_unseen(data) & (data.periods < 0)):
        warn(
            "The time effect of a new period is unknown, so the mean effect of the "
            "fitted periods is used. Give y for some units to estimate it.",
            FallbackWarning,
        )
    kind = Predictor if data.previous is None else Forecaster
    kind = kind if data.cells is None else StackedPredictor
    for component in weighted(fit.components):
        lag, error = component.lag_filter(data.matrices), Filter()
        if not is_stable(lag):
            raise _unstable(lag, "rho")
        if component.errors.keys() <= data.matrices.keys():
            error = component.error_filter(data.matrices)
        if not is_stable(error):
            if not _is_negative_on_standard(error):
                raise _unstable(error, "lambda")
            component = _with_stable_errors(component, data.matrices)
            error = component.error_filter(data.matrices)
        yield kind(fit.sample, fit.effects, component, data, lag, error)


def _unseen(data: NewData) -> Mask:
    """The periods in which no outcome is known."""
    if data.cells is None:
        return np.asarray(np.isnan(data.y).all(axis=0))
    return np.bincount(data.cells.periods, ~np.isnan(data.y[:, 0])) == 0


def drawn_in(values: Mapping[str, float], matrices: Matrices) -> Mapping[str, float]:
    """One filter's parameters, moved towards zero until these matrices can take them.

    A part of a map can have a wider stable range than the whole.
    """
    while not is_stable(Filter((matrices[k], v) for k, v in values.items())):
        values = {name: STEP_IN * value for name, value in values.items()}
    return values


def _with_stable_errors(component: Component, matrices: Matrices) -> Component:
    """Lambda can be drawn in. Rho cannot, since it also sets the level of y."""
    errors = drawn_in(component.errors, matrices)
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
