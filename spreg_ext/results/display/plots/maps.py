"""The maps of every fit. The first paragraph of each docstring is its caption."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....exceptions import InputError
from ....inputs.messages import require_choice
from ....inputs.options import require_flag
from ....inputs.prediction.new_map import geometry_of
from ....inputs.tables.numeric import geometry_columns
from ....kernels.arrays import Array
from ..record import FitRecord
from ..wording import logarithm
from . import style
from .choropleth import choropleth, paint
from .clusters import local_clusters
from .style import LOOK, Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEFT_OUT = "Left out of the fit"
LEVEL = 0.05
QUADRANTS = {
    "High among high": "#B2182B",
    "Low among high": "#7B3294",
    "Low among low": "#2166AC",
    "High among low": "#E08214",
}
SHADES = [1.0, 0.45, 0.25, 0.7]  # where the quadrants lie in a user's colour map
NO_CLUSTER = "#F4F4F4"


def observed_map(
    fit: FitRecord, ax: "Axes", *, period: Any = None, look: Look = LOOK
) -> "Axes":
    """The observed outcome."""
    return _outcome(fit, ax, "Observed", fit.sample.y, period, look)


def fitted_map(
    fit: FitRecord, ax: "Axes", *, period: Any = None, look: Look = LOOK
) -> "Axes":
    """The fitted values, in the colours of the observed ones."""
    values = fit.fitted.structural
    return _outcome(fit, ax, "Fitted", values, period, look)


def residual_map(
    fit: FitRecord,
    ax: "Axes",
    *,
    period: Any = None,
    filtered: bool = True,
    look: Look = LOOK,
) -> "Axes":
    """The residuals: red where the outcome is above the fit, and blue where below."""
    require_flag("filtered", filtered)
    values = fit.fitted.filtered if filtered else fit.sample.y - fit.fitted.structural
    # A few outliers would leave every other unit white.
    reach = float(np.quantile(np.abs(values), 0.98)) or 1.0
    at, shapes = _period(fit, ax, period, "Residuals of")
    return choropleth(
        ax,
        shapes,
        _padded(values[at], shapes),
        legend=fit.residual_name if filtered else "Residual",
        diverging=True,
        limits=(-reach, reach),
        look=look,
        blank=LEFT_OUT,
    )


def cluster_map(
    fit: FitRecord,
    ax: "Axes",
    *,
    period: Any = None,
    weights: str | None = None,
    look: Look = LOOK,
) -> "Axes":
    """Local clusters of the residuals, by local Moran's I.

    Pale units have p < 0.05, as one in twenty does by chance. Dark ones hold at a
    false discovery rate of 5%.
    """
    from matplotlib.colors import to_rgba, to_rgba_array

    if look.scheme is not None or look.k is not None:
        raise InputError(
            "scheme and k do not apply to cluster_map: its classes are set."
        )
    palette = to_rgba_array(list(QUADRANTS.values()))
    if look.cmap is not None:
        palette = style.colour_map(look.cmap)(SHADES)
    at, shapes = _period(fit, ax, period, "Residual clusters of")
    lines = np.indices(fit.sample.y.shape)[0][at]
    links = fit.matrix(weights)[1].csr[lines][:, lines]
    quadrant, p, adjusted = local_clusters(fit.fitted.filtered[at], links)
    colours = palette[quadrant - 1]
    colours[adjusted >= LEVEL] = _pale(colours[adjusted >= LEVEL])
    colours[p >= LEVEL] = to_rgba(NO_CLUSTER)
    key: dict[str, Any] = {}
    for number, (name, colour) in enumerate(zip(QUADRANTS, palette, strict=True), 1):
        dark, found = (
            np.sum((quadrant == number) & (v < LEVEL)) for v in (adjusted, p)
        )
        if found:
            key[f"{name} ({dark:,} dark, {found - dark:,} pale)"] = (
                colour if dark else _pale(colour)
            )
    key[f"No cluster ({np.sum(p >= LEVEL):,})"] = NO_CLUSTER
    paint(ax, shapes, _padded(colours, shapes), key, look, LEFT_OUT)
    return ax


def _pale(colours: Array) -> Array:
    return 0.65 + 0.35 * colours


def _outcome(
    fit: FitRecord,
    ax: "Axes",
    name: str,
    values: Array,
    period: Any,
    look: Look,
) -> "Axes":
    outcome, y, fitted = fit.sample.name_y, fit.sample.y, fit.fitted.structural
    # Quantiles are the same in the outcome's own units, which are easier to read.
    if str(look.scheme).lower() == "quantiles" and (log := logarithm(outcome)):
        outcome = log[0]
        y, fitted, values = (np.exp(log[1] * v) for v in (y, fitted, values))
    at, shapes = _period(fit, ax, period, name, outcome)
    both = np.concatenate([y[at], fitted[at]])
    classes = f", by {look.scheme}" if isinstance(look.scheme, str) else ""
    return choropleth(
        ax,
        shapes,
        _padded(values[at], shapes),
        legend=name + classes.replace("_", " "),
        limits=(both.min(), both.max()),
        classify=y[at],
        look=look,
        blank=LEFT_OUT,
    )


def _period(
    fit: FitRecord, ax: "Axes", period: Any, title: str, outcome: str = ""
) -> tuple[Any, Any]:
    """Title the map. Return the period's cells, and its shapes with the others last."""
    sample, times = fit.sample, list(fit.sample.times)
    title = f"{title} {style.label(outcome or sample.name_y)}"
    if len(times) == 1 and period is not None:
        raise InputError("period= is for panels, and this fit is a cross-section.")
    if period is not None:
        require_choice("period", period, times)
    t = len(times) - 1 if period is None else times.index(period)
    ax.set_title(f"{title}, {style.label(times[t])}" if sample.is_panel else title)
    at = sample.period(t)
    return at, _with_left_out(fit, geometry_of(sample.table).iloc[sample.rows[at]])


def _with_left_out(fit: FitRecord, shapes: Any) -> Any:
    data = fit.sample.given.data if fit.data is None else fit.data
    complete = fit.sample.y.shape[1] == len(fit.sample.times)
    if data is None or (complete and len(data) == fit.sample.y.size):
        return shapes
    if shapes.name not in geometry_columns(data):
        return shapes
    every = type(shapes)(data[shapes.name])
    codes = every.to_wkb()
    others = every[~(codes.duplicated() | codes.isin(shapes.to_wkb()) | codes.isna())]
    return pd.concat([shapes, others]) if len(others) else shapes


def _padded(values: Array, shapes: Any) -> Array:
    absent = np.full((len(shapes) - len(values), *values.shape[1:]), np.nan)
    return np.concatenate([values, absent])
